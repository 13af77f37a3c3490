//go:build !linux

package sink

import "net"

// promptConn is a plain connection where there is no way to hurry its acknowledgements.
type promptConn struct{ net.Conn }

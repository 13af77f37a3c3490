//go:build !linux

package llrp

import (
	"syscall"
	"time"
)

func tuneSocket(syscall.RawConn, time.Duration) error { return nil }

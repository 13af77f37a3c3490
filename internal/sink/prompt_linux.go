package sink

import (
	"net"
	"syscall"
)

// promptConn is a TCP connection that acknowledges at once what it has received. Mosquitto by default
// holds a batch's last receipts back until its earlier ones are acknowledged (Nagle's algorithm),
// and with nothing more to send, Linux would do that only after 40 ms.
type promptConn struct{ net.Conn }

func (c promptConn) Read(p []byte) (int, error) {
	if socket, ok := c.Conn.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil { // a failure only costs speed
			_ = raw.Control(func(fd uintptr) { _ = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, syscall.TCP_QUICKACK, 1) })
		}
	}
	return c.Conn.Read(p)
}

package llrp

import (
	"errors"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// tuneSocket sets what a listener's connections inherit. Left to itself the kernel would hold
// megabytes for a client that has stalled, and send for a quarter of an hour to one that has gone.
func tuneSocket(socket syscall.RawConn, patience time.Duration) error {
	const sendBuffer = 128 << 10
	var set error
	err := socket.Control(func(fd uintptr) {
		set = errors.Join(
			unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, unix.SO_SNDBUF, sendBuffer),
			unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(patience.Milliseconds())))
	})
	return errors.Join(err, set)
}

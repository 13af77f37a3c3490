// Package systemd tells a service manager how the daemon is doing. Without one it does nothing.
package systemd

import (
	"context"
	"strings"
	"time"

	"github.com/coreos/go-systemd/v22/daemon"
	"go.uber.org/zap"

	"github.com/rfidd/rfidd/internal/event"
)

// Service is this process as systemd sees it. Any goroutine may use it.
type Service struct{ log *zap.Logger }

// New returns a service that logs its failures.
func New(log *zap.Logger) Service { return Service{log} }

func (s Service) notify(lines ...string) {
	if _, err := daemon.SdNotify(false, strings.Join(lines, "\n")); err != nil {
		s.log.Warn("systemd cannot be notified", zap.Error(err))
	}
}

// Ready ends a start or a reload. The status is for systemctl status, and stays one line.
func (s Service) Ready(status string) {
	const most = 1000 // systemd ignores a message of more than 4096 bytes
	status = event.Printable(status)
	s.notify(daemon.SdNotifyReady, "STATUS="+strings.ToValidUTF8(status[:min(len(status), most)], ""))
}

// Reloading begins a reload. It gives the time too, which Type=notify-reload needs.
func (s Service) Reloading() {
	s.notify(daemon.SdNotifyReloading, strings.TrimSpace(daemon.SdNotifyMonotonicUsec()))
}

// Stopping begins an orderly stop.
func (s Service) Stopping() { s.notify(daemon.SdNotifyStopping) }

// Watch feeds the watchdog, if there is one, for as long as stuck names nothing. It returns when ctx ends.
func (s Service) Watch(ctx context.Context, stuck func(now time.Time, patience time.Duration) []string) {
	period, err := daemon.SdWatchdogEnabled(false)
	if err != nil {
		s.log.Warn("systemd's watchdog cannot be fed", zap.Error(err))
	}
	if period <= 0 {
		return
	}
	ticker := time.NewTicker(max(period/4, time.Millisecond))
	defer ticker.Stop()
	for starving := false; ; {
		parts := stuck(time.Now(), period/2)
		if len(parts) == 0 {
			s.notify(daemon.SdNotifyWatchdog)
		} else if !starving {
			s.log.Error("the pipeline is stuck, so systemd's watchdog is not fed", zap.Strings("parts", parts))
		}
		starving = len(parts) > 0
		select {
		case <-ticker.C:
		case <-ctx.Done():
			return
		}
	}
}

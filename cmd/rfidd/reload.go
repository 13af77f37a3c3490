package main

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"sync/atomic"
	"syscall"

	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/systemd"
)

// hangups is where SIGHUP goes. It stops the program like any other signal, until a command claims it.
type hangups struct {
	claimed atomic.Bool
	pending chan struct{}
}

type hangupsKey struct{}

// withHangups returns a context that ends at a SIGHUP, unless claimHangups has been called on it.
func withHangups(ctx context.Context) context.Context {
	h, signals := &hangups{pending: make(chan struct{}, 1)}, make(chan os.Signal, 1)
	ctx, stop := context.WithCancel(context.WithValue(ctx, hangupsKey{}, h))
	signal.Notify(signals, syscall.SIGHUP)
	go func() {
		defer stop()
		for <-signals; h.claimed.Load(); <-signals {
			select {
			case h.pending <- struct{}{}:
			default: // one reload serves for several
			}
		}
	}()
	return ctx
}

func claimHangups(ctx context.Context) <-chan struct{} {
	h, ok := ctx.Value(hangupsKey{}).(*hangups)
	if !ok {
		return nil
	}
	h.claimed.Store(true)
	return h.pending
}

const readyStatus = "Running"

// reloadOn reloads the configuration at each hangup, until ctx ends.
func (s *site) reloadOn(ctx context.Context, hangups <-chan struct{}, path string, service systemd.Service) {
	succeeded := s.metrics.Reloaded()
	for {
		select {
		case <-ctx.Done():
			return
		case <-hangups:
		}
		service.Reloading()
		if err := s.reload(path); err != nil {
			succeeded.Set(0)
			s.log.Error("the configuration was not reloaded; the old one stays in force", zap.Error(err))
			service.Ready(readyStatus + " an older configuration, since the last reload was refused: " + err.Error())
		} else {
			succeeded.Set(1)
			s.log.Info("the configuration was reloaded")
			service.Ready(readyStatus)
		}
	}
}

// reload changes nothing unless it succeeds. So all that can fail comes first.
func (s *site) reload(path string) error {
	old := s.config.Load()
	c, err := config.Load(path)
	if err != nil {
		return err
	}
	if c.StateDir != old.StateDir {
		return errors.New("state_dir: a change needs a restart")
	}
	if err := s.listen(c); err != nil {
		return errors.Join(err, s.listen(old))
	}
	s.log.apply(c.Log)
	s.log.warnOf(c)
	s.sinks.Apply(c)
	s.outlet.SetPatient(!c.Live())
	s.journal.SetLimits(limitsOf(c))
	s.reader.Reload(c)
	s.config.Store(c)
	return nil
}

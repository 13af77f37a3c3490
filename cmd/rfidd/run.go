package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/httpapi"
	"github.com/rfidd/rfidd/internal/journal"
	"github.com/rfidd/rfidd/internal/llrp"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/internal/sink"
	"github.com/rfidd/rfidd/internal/systemd"
)

type runFlags struct {
	config  string
	json    bool
	options reader.Options
}

func runCommand() *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use: "run", Short: "Run the radios, and publish what they read", Args: cobra.NoArgs,
		Long: "Run the radios, and publish what they read. Without a configuration, run a simulated site.\n" +
			"The table shows each tag's reads once a second; --json gives every one. SIGHUP reloads the configuration.",
		RunE: func(cmd *cobra.Command, _ []string) error { return run(cmd, f) },
	}
	addConfigFlag(cmd, &f.config)
	addJSONFlag(cmd, &f.json)
	cmd.Flags().Var(durationFlag(&f.options.Duration), "duration", "stop after this much time on the radios' sample clocks, such as 5s")
	cmd.Flags().StringVar(&f.options.Record, "record", "", "write what is received as SigMF, to `BASE` or, for several radios, BASE-RADIO")
	return cmd
}

// site is a running daemon:
//
//	reader ─▶ journal ─▶ outlet (standard output), sinks, listeners
type site struct {
	config  atomic.Pointer[config.Config] // the one in force
	log     *logger
	metrics *metrics.Registry

	reader    *reader.Reader
	journal   *journal.Journal
	outlet    *event.Outlet
	sinks     *sink.Group
	listeners []listener
}

// listener is a server that clients connect to. One goroutine at a time uses it.
type listener interface {
	// Apply starts it, moves it or turns it off, as a configuration says. It is called before the
	// radios start, at each reload, and again with the old configuration if a reload is refused.
	Apply(*config.Config) error
	// Stop is called once the last event is in the journal, also if Apply never was.
	Stop()
}

// newListeners is the table of the daemon's servers.
func (s *site) newListeners() []listener {
	return []listener{
		httpapi.New(s.log.Logger, s.routes()...),
		llrp.New(llrp.Options{Reader: s.reader, Log: s.log.Logger, Metrics: s.metrics, Version: version()}),
	}
}

func run(cmd *cobra.Command, f runFlags) error {
	hangups := claimHangups(cmd.Context())
	c, err := config.Load(f.config)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	printer := newPrinter(cmd.OutOrStdout(), f.json, true)
	s, err := openSite(c, f.options, printer, cmd.ErrOrStderr(), cancel)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, s.journal.Release)()

	service := systemd.New(s.log.Logger)
	service.Ready(readyStatus)
	running, ended := context.WithCancel(ctx)
	var serving sync.WaitGroup
	serving.Go(func() {
		s.reloadOn(running, hangups, f.config, service)
		service.Stopping()
	})
	serving.Go(func() { service.Watch(running, s.reader.Stuck) })
	summary, err := s.reader.Run(ctx)
	ended()
	serving.Wait()

	err = errors.Join(err, s.close(ctx))
	if printing := s.outlet.Close(); printing != nil || err != nil && summary.AirS == 0 {
		return errors.Join(err, printing)
	}
	return errors.Join(err, finish(printer, summary))
}

// openSite starts all but the radios. It calls failed if the run cannot go on.
func openSite(c *config.Config, o reader.Options, p event.Printer, logs io.Writer, failed func()) (_ *site, err error) {
	s := &site{log: newLogger(c.Log, logs), metrics: metrics.New(version())}
	s.config.Store(c)
	s.log.warnOf(c)
	s.outlet = event.NewOutlet(p, s.metrics.Sink("stdout", func() float64 { return float64(s.outlet.Backlog()) }).Inc, failed)
	s.outlet.SetPatient(!c.Live())
	if s.journal, err = journal.Open(journal.Options{
		Dir: c.StateDir, Limits: limitsOf(c), Log: s.log.Logger, Metrics: s.metrics, Committed: s.outlet.Publish, Failed: failed,
	}); err != nil {
		return nil, errors.Join(fmt.Errorf("state_dir: %w", err), s.outlet.Close())
	}
	o.Log, o.Metrics, o.Publish = s.log.Logger, s.metrics, s.journal.Append
	s.reader = reader.New(c, o)
	s.sinks = &sink.Group{Journal: s.journal, Log: s.log.Logger, Metrics: s.metrics, UserAgent: "rfidd/" + version()}
	s.listeners = s.newListeners()
	if err := s.listen(c); err != nil {
		return nil, errors.Join(err, s.close(context.Background()), s.outlet.Close())
	}
	s.sinks.Apply(c)
	return s, nil
}

func limitsOf(c *config.Config) journal.Limits {
	return journal.Limits{MaxBytes: c.Journal.MaxBytes, MaxAge: c.Journal.MaxAge, Interval: c.Journal.CommitInterval, Lossless: !c.Live()}
}

func (s *site) listen(c *config.Config) error {
	for _, l := range s.listeners {
		if err := l.Apply(c); err != nil {
			return err
		}
	}
	return nil
}

// drainPatience is how long, at the end of a run, a sink is waited for that gets no further.
const drainPatience = 5 * time.Second

// close sees the last events out to all but standard output, and hurries once ctx has ended.
func (s *site) close(ctx context.Context) error {
	err := s.journal.Flush()
	switch left := s.sinks.Drain(ctx, drainPatience); {
	case left == nil:
	case s.journal.Durable():
		s.log.Warn("events stay in the journal until the next run", zap.Error(left))
	case s.config.Load().Live() || ctx.Err() != nil:
		s.log.Error("events are lost, since there is no state_dir to keep them in", zap.Error(left))
	default:
		err = errors.Join(err, fmt.Errorf("%w; set state_dir to keep them", left))
	}
	for _, l := range s.listeners {
		l.Stop()
	}
	return errors.Join(err, s.journal.Close())
}

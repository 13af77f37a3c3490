package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/httpapi"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/reader"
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
			"The table shows each tag's reads once a second; --json gives every one.",
		RunE: func(cmd *cobra.Command, _ []string) error { return run(cmd, f) },
	}
	addConfigFlag(cmd, &f.config)
	addJSONFlag(cmd, &f.json)
	cmd.Flags().Var(durationFlag(&f.options.Duration), "duration", "stop after this much time on the radios' sample clocks, such as 5s")
	cmd.Flags().StringVar(&f.options.Record, "record", "", "write what is received as SigMF, to `BASE` or, for several radios, BASE-RADIO")
	return cmd
}

func run(cmd *cobra.Command, f runFlags) error {
	c, err := config.Load(f.config)
	if err != nil {
		return err
	}
	o := f.options
	o.Log, o.Metrics = newLogger(c.Log, cmd.ErrOrStderr()), metrics.New(version())
	for _, warning := range c.Warnings {
		o.Log.Warn("configuration", zap.String("warning", warning))
	}
	var listener net.Listener
	if c.HTTP.Listen != "" {
		if listener, err = new(net.ListenConfig).Listen(cmd.Context(), "tcp", c.HTTP.Listen); err != nil {
			return fmt.Errorf(`http.listen: %w; choose another address, or "" for none`, err)
		}
	}

	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	printer := newPrinter(cmd.OutOrStdout(), f.json, true)
	outlet := newOutlet(c, printer, o.Metrics, cancel)
	o.Publish = outlet.Publish
	r := reader.New(c, o)
	if listener != nil {
		o.Log.Info("serving HTTP", zap.String("url", "http://"+listener.Addr().String()))
		defer httpapi.Serve(listener, httpapi.Handler(httpapi.Daemon{Metrics: o.Metrics.Handler(), Tags: r.Tags, Down: r.Down}), o.Log)()
	}

	summary, err := r.Run(ctx)
	if printing := outlet.Close(); printing != nil || err != nil && summary.AirS == 0 {
		return errors.Join(err, printing)
	}
	return errors.Join(err, finish(printer, summary))
}

// newOutlet returns the way to standard output, which may hold the radios up only if none is live.
func newOutlet(c *config.Config, p event.Printer, m *metrics.Registry, failed func()) (outlet *event.Outlet) {
	dropped := m.Sink("stdout", func() float64 { return float64(outlet.Backlog()) }).Inc
	if !slices.ContainsFunc(c.Radios, func(r config.Radio) bool { return r.Live() }) {
		dropped = nil
	}
	return event.NewOutlet(p, dropped, failed)
}

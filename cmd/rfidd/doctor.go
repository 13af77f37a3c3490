package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/doctor"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/reader"
)

func doctorCommand() *cobra.Command {
	var path string
	var asJSON bool
	length := 3 * time.Second
	cmd := &cobra.Command{
		Use: "doctor", Short: "Try each configured radio out, and say what to change", Args: cobra.NoArgs,
		Long: "Try each configured radio out, and say what to change. It transmits as the daemon would, so stop that first.\n" +
			"Without a configuration, list the drivers and try the simulated site.",
		RunE: func(cmd *cobra.Command, _ []string) error { return examine(cmd, path, length, asJSON) },
	}
	addConfigFlag(cmd, &path)
	addJSONFlag(cmd, &asJSON)
	cmd.Flags().Var(durationFlag(&length), "duration", "how long to run each radio")
	return cmd
}

func examine(cmd *cobra.Command, path string, length time.Duration, asJSON bool) error {
	c, err := config.Load(path)
	if err != nil {
		return err
	}
	if path == "" {
		cmd.PrintErrln("rfidd: no --config is given, so only the simulated site is tried")
		if err := printDevices(cmd.OutOrStdout(), asJSON); err != nil {
			return err
		}
	}
	printWarnings(cmd, c)

	var failed []string
	for n, radio := range c.Radios {
		if radio.Sim != nil {
			radio.Sim.Realtime = false
		}
		var lines []string
		if !asJSON {
			lines = append(lines, "", radio.Name+": "+radio.String())
		}
		findings := doctor.Examine(cmd.Context(), c, n, length, reader.Open)
		if err := cmd.Context().Err(); err != nil {
			return fmt.Errorf("interrupted: %w", err)
		}
		for _, f := range findings {
			if lines = append(lines, describeFinding(radio.Name, f, asJSON)...); f.Verdict == doctor.Failure {
				failed = append(failed, radio.Name+" ("+f.Check+")")
			}
		}
		if err := printLines(cmd.OutOrStdout(), lines...); err != nil {
			return err
		}
	}
	if failed != nil {
		return fmt.Errorf("checks failed: %s", strings.Join(failed, ", "))
	}
	return nil
}

func describeFinding(radio string, f doctor.Finding, asJSON bool) []string {
	if asJSON {
		return []string{string(event.Begin(nil).Text("type", "finding").Text("radio", radio).Text("check", f.Check).
			Text("verdict", string(f.Verdict)).Text("text", f.Text).Text("advice", f.Advice).End())}
	}
	lines := []string{"  " + pad(string(f.Verdict), 9) + pad(f.Check, 25) + event.Printable(f.Text)}
	if f.Advice != "" {
		lines = append(lines, pad("", 36)+f.Advice)
	}
	return lines
}

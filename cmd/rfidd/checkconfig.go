package main

import (
	"github.com/spf13/cobra"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/internal/event"
)

func checkConfigCommand() *cobra.Command {
	return &cobra.Command{
		Use: "check-config FILE", Short: "Check a configuration, and say what it comes to", Args: oneArgument("configuration file"),
		RunE: func(cmd *cobra.Command, args []string) error {
			c, err := config.Load(args[0])
			if err != nil {
				return err
			}
			printWarnings(cmd, c)
			lines := []string{event.Printable(args[0] + ": valid, for the reader " + c.Reader)}
			for _, r := range c.Radios {
				lines = append(lines, "  "+r.Name+": "+r.String())
				for _, p := range r.Protocols {
					lines = append(lines, "    "+p.String())
				}
			}
			return printLines(cmd.OutOrStdout(), lines...)
		},
	}
}

func printWarnings(cmd *cobra.Command, c *config.Config) {
	for _, warning := range c.Warnings {
		cmd.PrintErrln("rfidd: warning:", event.Printable(warning))
	}
}

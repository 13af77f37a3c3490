package main

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/units"
)

// parsedFlag is a flag that is read as the configuration file's values are.
type parsedFlag[T comparable] struct {
	value *T
	kind  string
	parse func(string) (T, error)
}

func (f parsedFlag[T]) Type() string { return f.kind }

func (f parsedFlag[T]) String() string {
	if *f.value == *new(T) {
		return ""
	}
	return fmt.Sprint(*f.value)
}

func (f parsedFlag[T]) Set(text string) (err error) {
	*f.value, err = f.parse(text)
	return err
}

func positive[T float64 | time.Duration](parse func(string) (T, error)) func(string) (T, error) {
	return func(text string) (T, error) {
		value, err := parse(text)
		if err == nil && value <= 0 {
			err = errors.New("must be more than 0")
		}
		return value, err
	}
}

func durationFlag(value *time.Duration) parsedFlag[time.Duration] {
	return parsedFlag[time.Duration]{value, "D", positive(units.Duration)}
}

func hertzFlag(value *float64) parsedFlag[float64] {
	return parsedFlag[float64]{value, "HZ", positive(units.Hertz)}
}

func addJSONFlag(cmd *cobra.Command, asJSON *bool) {
	cmd.Flags().BoolVar(asJSON, "json", false, "print one JSON object a line, in the place of a table")
}

func addConfigFlag(cmd *cobra.Command, path *string) {
	cmd.Flags().VarP(parsedFlag[string]{path, "FILE", func(text string) (string, error) {
		if text == "" { // an unset shell variable must not start the simulator
			return "", errors.New("needs a file's name")
		}
		return text, nil
	}}, "config", "c", "the configuration, in YAML, TOML or JSON (default: a simulated site)")
}

// oneArgument is a command's demand for exactly one argument.
func oneArgument(what string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 || args[0] == "" {
			return fmt.Errorf("needs one %s, got %q", what, args)
		}
		return nil
	}
}

func newPrinter(w io.Writer, asJSON, thin bool) event.Printer {
	if asJSON {
		return event.NewJSONLines(w)
	}
	return event.NewTable(w, thin)
}

// finish prints the summary, last of all.
func finish(p event.Printer, s event.Summary) error {
	if err := p.Summarise(s); err != nil {
		return err
	}
	return p.Flush()
}

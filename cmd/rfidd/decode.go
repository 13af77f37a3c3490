package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/rfidd/rfidd/config"
	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/iqfile"
	"github.com/rfidd/rfidd/internal/diagnose"
	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/metrics"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/internal/scope"
)

type decodeFlags struct {
	protocol, plot string
	file           iqfile.Options
	json, frames   bool
}

func decodeCommand() *cobra.Command {
	var f decodeFlags
	cmd := &cobra.Command{
		Use: "decode FILE", Short: "Read the tags in a recording", Args: oneArgument("recording, or - for standard input"),
		Long: "Read the tags in a recording: SigMF, raw samples, WAV, Proxmark3 or text, or - for standard input.\n" +
			"The link is worked out from the recording.",
		RunE: func(cmd *cobra.Command, args []string) error { return decode(cmd, args[0], f) },
	}
	flags := cmd.Flags()
	flags.Var(parsedFlag[string]{&f.protocol, "NAME", config.ProtocolName}, "protocol",
		strings.Join(config.ProtocolNames(0), ", ")+" (default: those at the recording's frequency, or all)")
	flags.Var(hertzFlag(&f.file.SampleRate), "rate", "the sample rate, such as 2e6 or 2M, if the recording does not say")
	flags.StringVar(&f.file.Format, "format", "", "the format `F`, if the file's name does not say: cf32, ci16, ci8, cu8, rf32, wav, pm3, text or sigmf")
	flags.BoolVar(&f.frames, "frames", false, "also list every command and reply, with its timing")
	flags.Var(parsedFlag[string]{&f.plot, "FILE", func(text string) (string, error) {
		if text == "" {
			return "", errors.New("needs a file's name")
		}
		return text, nil
	}}, "plot", "draw the first exchange that holds a read, with its frames marked, to a .png or .svg file")
	addJSONFlag(cmd, &f.json)
	return cmd
}

func decode(cmd *cobra.Command, path string, f decodeFlags) (err error) {
	var picture *plotFile
	if f.plot != "" {
		if picture, err = newPlotFile(f.plot, inputFile(path, cmd.InOrStdin())); err != nil {
			return reader.Refusal{Err: err}
		}
	}
	var file *iqfile.Reader
	var kept head
	source := filepath.Base(path)
	if path == "-" {
		source = "standard input"
		file, err = iqfile.NewReader(io.TeeReader(cmd.InOrStdin(), &kept), f.file)
	} else {
		file, err = iqfile.Open(path, f.file)
	}
	if err != nil {
		return reader.Refusal{Err: err}
	}

	names := []string{f.protocol}
	var choosingHz float64
	if f.protocol == "" {
		choosingHz = file.Info().FrequencyHz
		names = config.ProtocolNames(choosingHz)
	}
	var radio hw.Radio = file
	var finder *scope.Finder
	if picture != nil {
		finder = scope.NewFinder(file.Info().SampleRate, names, reader.NewConditionedListener)
		radio = watchedRadio{file, finder}
	}

	ctx, cancel := context.WithCancel(cmd.Context())
	defer cancel()
	bar := showProgress(cmd.ErrOrStderr(), file.Progress)
	printer := newPrinter(bar.beside(cmd.OutOrStdout()), f.json, false)
	var printing error
	var watch diagnose.Watch
	summary, err := reader.New(listenTo(names), reader.Options{
		Log: zap.NewNop(), Metrics: metrics.New(version()), Frames: f.frames, ReadsOnly: true, Watch: &watch,
		Open: func(config.Radio) (hw.Radio, error) { return radio, nil },
		Publish: func(events []event.Event) {
			for i := 0; i < len(events) && printing == nil; i++ {
				printing = printer.Print(&events[i])
			}
			if printing = cmp.Or(printing, printer.Flush()); printing != nil {
				cancel()
			}
		},
	}).Run(ctx)
	bar.stop()

	for _, warning := range file.Warnings() {
		cmd.PrintErrln("rfidd: warning:", warning)
	}
	if picture != nil && err == nil {
		if err := picture.write(finder.Finish(), source); err != nil {
			return err
		}
	}
	if err = cmp.Or(printing, err); err != nil {
		return err
	}
	if err = finish(printer, summary); err != nil {
		return err
	}
	if cmd.Context().Err() != nil && path != "-" {
		return fmt.Errorf("%s: interrupted before its end", path)
	}
	rate := file.Info().SampleRate
	if verdict := watch.Verdict(diagnose.Case{
		SampleRate: rate, FrequencyHz: choosingHz, Tried: names, All: config.ProtocolNames(0), NewListener: reader.NewConditionedListener,
		Reread: func(format string, most int) []complex64 {
			return reread(path, kept, iqfile.Options{Format: format, SampleRate: rate}, most)
		},
	}); verdict != "" {
		cmd.PrintErrln("rfidd: no tag was read:", verdict)
	}
	return nil
}

// listenTo returns a configuration with the recording as its one radio.
func listenTo(names []string) *config.Config {
	radio := config.Radio{Name: "file", Listen: true, Device: config.Device{Driver: "file"}}
	for _, name := range names {
		radio.Protocols = append(radio.Protocols, config.Protocol{Name: name})
	}
	host, _ := os.Hostname()
	return &config.Config{Reader: cmp.Or(host, "rfidd"), Radios: []config.Radio{radio}}
}

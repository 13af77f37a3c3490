package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/rfidd/rfidd/internal/event"
	"github.com/rfidd/rfidd/internal/operation"
	"github.com/rfidd/rfidd/internal/reader"
	"github.com/rfidd/rfidd/protocols"
)

type tagFlags struct {
	request                              operation.Request
	server, tokenFile, passwordFile, epc string
	json                                 bool
}

func tagCommand() *cobra.Command {
	f := &tagFlags{request: operation.Request{ID: new(string)}}
	q := &f.request
	cmd := &cobra.Command{
		Use: "tag", Short: "Read, write, lock or kill one tag, through a running daemon", Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return reader.Refusal{Err: errors.New("needs one of read, write, erase, lock, kill and init; see rfidd tag --help")}
		},
	}
	cmd.SetGlobalNormalizationFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
		return pflag.NormalizedName(cmp.Or(map[string]string{"count": "words", "yes": "confirm"}[name], name))
	})
	common := cmd.PersistentFlags()
	common.StringVar(&f.server, "server", "http://127.0.0.1:9584", "the daemon's `URL`")
	common.StringVar(&f.tokenFile, "token-file", "", "a `FILE` with the daemon's token (default: $RFIDD_HTTP_TOKEN)")
	common.StringVar(&q.Protocol, "protocol", "gen2", "the tag's protocol")
	common.StringVar(q.ID, "id", "", "the tag's whole `ID`, as a read gives it")
	common.StringVar(&q.Radio, "radio", "", "the radio's `NAME` (default: the one that last saw the tag, then the others)")
	common.StringVar(&q.Password, "password", "", "the tag's password in `HEX`, which other users can see (default: $RFIDD_TAG_PASSWORD)")
	common.StringVar(&f.passwordFile, "password-file", "", "a `FILE` with the password, or - for standard input")
	common.StringVar(&q.Timeout, "timeout", "", "how long the tag may be out of reach (default 5s)")
	common.BoolVar(&f.json, "json", false, "print the result as JSON")
	cmd.MarkFlagsMutuallyExclusive("password", "password-file")
	_ = cmd.MarkPersistentFlagRequired("id") // it has just been defined

	add := func(name, short string) *cobra.Command {
		sub := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, RunE: func(sub *cobra.Command, _ []string) error { return f.send(sub) }}
		cmd.AddCommand(sub)
		return sub
	}
	read, write := add("read", "Read a tag's memory"), add("write", "Write a tag's memory or a new EPC, and read it back")
	erase, lock := add("erase", "Erase words of a Gen2 tag"), add("lock", "Lock or unlock a tag's memory")
	kill, fill := add("kill", "Silence a Gen2 tag for good"), add("init", "Fill all the memory of a mode 2 tag with one byte")
	for _, sub := range []*cobra.Command{read, write, erase, lock} {
		sub.Flags().StringVar(&q.Bank, "bank", "", "for Gen2: tid, epc, user or reserved, and to lock also kill-password or access-password")
		sub.Flags().IntVar(&q.Offset, "offset", 0, "where to begin, in the protocol's unit: words, bytes or blocks")
		if sub != write {
			sub.Flags().IntVar(&q.Count, "words", 0, "how many units (or --count); for a Gen2 read, 0 is all")
		}
	}
	for _, sub := range []*cobra.Command{write, fill} {
		sub.Flags().StringVar(&q.Data, "data", "", "what to write, in `HEX`")
	}
	for _, sub := range []*cobra.Command{lock, kill} {
		sub.Flags().BoolVar(&q.Confirm, "confirm", false, "agree to what cannot be undone")
	}
	write.Flags().StringVar(&f.epc, "epc", "", "a new EPC in `HEX`, whose length is written to the PC too")
	write.Flags().BoolVar(&q.Block, "block", false, "use Gen2's BlockWrite")
	write.MarkFlagsOneRequired("data", "epc")
	for _, other := range []string{"data", "bank", "offset"} {
		write.MarkFlagsMutuallyExclusive("epc", other)
	}
	lock.Flags().StringVar(&q.Lock, "state", "", "for Gen2: lock (the default), unlock, permalock or permaunlock")
	kill.Flags().Uint8Var(&q.Recommission, "recommission", 0, "recommission the tag with these bits, and spare it")
	return cmd
}

func (f *tagFlags) send(cmd *cobra.Command) error {
	q := f.request
	if q.Operation = cmd.Name(); cmd.Flags().Changed("epc") {
		q.Operation, q.Data = string(protocols.WriteID), f.epc
	}
	password, badPassword := secret(cmd, "--password-file", f.passwordFile, cmp.Or(q.Password, os.Getenv("RFIDD_TAG_PASSWORD")))
	token, badToken := secret(cmd, "--token-file", f.tokenFile, os.Getenv("RFIDD_HTTP_TOKEN"))
	server, badServer := parseServer(f.server)
	q.Password = password
	_, badRequest := q.Parse()
	if err := cmp.Or(badPassword, badToken, badServer, badRequest); err != nil {
		return reader.Refusal{Err: err}
	}

	result, err := operation.Send(cmd.Context(), server, token, q)
	switch {
	case err != nil:
		return err
	case f.json:
		_, err = cmd.OutOrStdout().Write(result.JSON)
	case result.Data != "" || result.Status == protocols.Done:
		err = printLines(cmd.OutOrStdout(), event.Printable(cmp.Or(result.Data, "done")))
	}
	return cmp.Or(describeFailure(result), err)
}

func describeFailure(r operation.Result) error {
	done := ""
	if r.Done > 0 {
		done = fmt.Sprintf(", after %d units were done", r.Done)
	}
	switch r.Status {
	case protocols.Done:
		return nil
	case protocols.NotFound:
		return errors.New("the tag was not found in time, and nothing was changed")
	case protocols.Refused:
		return fmt.Errorf("the tag refused: %s%s", r.TagError, done)
	case protocols.Partial:
		return fmt.Errorf("the tag was lost when only the first %d units were done", r.Done)
	default:
		return fmt.Errorf("the outcome is unknown%s: the tag may or may not have obeyed", done)
	}
}

// secret returns the one word in a file, or with no path the fallback.
func secret(cmd *cobra.Command, flag, path, fallback string) (string, error) {
	in := cmd.InOrStdin()
	if path == "" {
		return strings.TrimSpace(fallback), nil
	} else if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return "", fmt.Errorf("%s: %w", flag, err)
		}
		defer func() { _ = file.Close() }()
		in = file
	}
	content, err := io.ReadAll(transform.NewReader(io.LimitReader(in, 4096), unicode.BOMOverride(transform.Nop)))
	if text := strings.TrimSpace(string(content)); err == nil && text != "" {
		return text, nil
	}
	return "", fmt.Errorf("%s: %w", flag, cmp.Or(err, errors.New("it is empty")))
}

func parseServer(text string) (*url.URL, error) {
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("--server must be a URL such as http://127.0.0.1:9584")
	}
	return u, nil
}

package main

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
)

// cost runs a program, and returns its processor time in seconds, its peak memory in MB and its output.
func cost(b *testing.B, program string, args ...string) (seconds, megabytes float64, output []byte) {
	b.Helper()
	cmd := exec.CommandContext(b.Context(), program, args...)
	output, err := cmd.Output()
	if err != nil {
		b.Fatal(program, args, err)
	}
	state := cmd.ProcessState
	return (state.UserTime() + state.SystemTime()).Seconds(), float64(state.SysUsage().(*syscall.Rusage).Maxrss) * 1024 / 1e6, output
}

// BenchmarkFigureDecode sets rfidd decode beside md5sum, on 2 MS/s cf32 recordings of one tag that
// is read back to back in FM0 at 40 kHz. Each ratio is the median of five pairs of runs.
func BenchmarkFigureDecode(b *testing.B) {
	folder := b.TempDir()
	program, path := filepath.Join(folder, "rfidd"), filepath.Join(folder, "c.yaml")
	cost(b, "go", "build", "-o", program, ".")
	const config = `{http: {listen: ""}, radios: [{sample_rate: 2e6, protocols: {gen2: {profile: slow-radio, q: 0}},
		sim: {realtime: false, tags: [{count: 1}]}}]}`
	if err := os.WriteFile(path, []byte(config), 0o600); err != nil {
		b.Fatal(err)
	}
	reads := func(output []byte) int { return bytes.Count(output, []byte(`"type":"read"`)) }
	for _, length := range []string{"10s", "100s"} {
		b.Run(length, func(b *testing.B) {
			base := filepath.Join(b.TempDir(), "reads")
			_, _, live := cost(b, program, "run", "--config", path, "--json", "--duration", length, "--record", base)
			var ratios, peaks []float64
			for range 5 {
				reference, _, _ := cost(b, "md5sum", base+".sigmf-data")
				seconds, megabytes, output := cost(b, program, "decode", base+".sigmf-data", "--json")
				if reads(output) != reads(live) {
					b.Fatalf("%d of %d reads were decoded", reads(output), reads(live))
				}
				ratios, peaks = append(ratios, seconds/reference), append(peaks, megabytes)
			}
			slices.Sort(ratios)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(ratios[2], "x-md5sum")
			b.ReportMetric(slices.Max(peaks), "peak-MB")
			b.ReportMetric(float64(reads(live)), "reads")
		})
	}
}

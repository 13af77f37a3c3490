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
// is read back to back in FM0 at 40 kHz. Each ratio is the median of five runs. A raw file
// has no frequency, so every protocol is tried on it.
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
			raw := base + ".cf32"
			if err := os.Symlink(base+".sigmf-data", raw); err != nil {
				b.Fatal(err)
			}
			ratios, peak := map[string][]float64{}, 0.0
			for range 5 {
				reference, _, _ := cost(b, "md5sum", raw)
				for unit, args := range map[string][]string{
					"x-md5sum":               {"decode", base + ".sigmf-data", "--json"},
					"x-md5sum-all-protocols": {"decode", raw, "--rate", "2e6", "--json"},
				} {
					seconds, megabytes, output := cost(b, program, args...)
					if reads(output) != reads(live) {
						b.Fatalf("%d of %d reads were decoded", reads(output), reads(live))
					}
					ratios[unit], peak = append(ratios[unit], seconds/reference), max(peak, megabytes)
				}
			}
			for unit, values := range ratios {
				slices.Sort(values)
				b.ReportMetric(values[2], unit)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(peak, "peak-MB")
			b.ReportMetric(float64(reads(live)), "reads")
		})
	}
}

package dsp

import (
	"math"
	"math/cmplx"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestIntegralSampleMatchesPortable(t *testing.T) {
	x := Integral(kernelInput(300, 1))
	for n := range 101 {
		for _, from := range []float64{0, 7.3, -4.5, 250, math.NaN()} {
			got, want := kernelInput(n, 2), make([]complex64, n)
			if x.Sample(got, from, 1.37); !math.IsNaN(from) {
				x.samplePortable(want, from, 1.37)
				checkKernel(t, got, want, 1e-6)
			}
		}
	}
	got := make([]complex64, 4)
	if (Integral{0, 2, 2 + 4i, 0}).Sample(got, 0.5, 1); !slices.Equal(got, []complex64{1, 2 + 2i, 1 + 2i, 0}) {
		t.Errorf("got %v", got)
	}
}

func TestRippleHighPassMatchesPortable(t *testing.T) {
	if !hasSIMD {
		t.Skip("there is only the portable one")
	}
	for n := 1; n < 40; n++ {
		fresh, got, want := kernelInput(n, 1), kernelInput(n, 2), make([]complex64, n)
		highPassSIMD(got, fresh, append([]complex128{1, 2, 3i, 4}, make([]complex128, n)...), 2, &[2]complex128{5, 7 + 3i}, 0.2)
		highPassPortable(want, fresh, append([]complex128{1, 2, 3i, 4}, make([]complex128, n)...), 2, &[2]complex128{5, 7 + 3i}, 0.2)
		checkKernel(t, got, want, 1e-5)
	}
}

func TestToneBankIsAFourierTransform(t *testing.T) {
	const first = 12
	for _, hop := range []int{23, 38, 64} {
		x := Integral(kernelInput(2*hop+1, 1))
		for _, next := range []func(*ToneBank, *toneRow, Integral) float32{(*ToneBank).Next, (*ToneBank).nextPortable} {
			var power toneRow
			b := NewToneBank(hop, first)
			next(b, &power, x[:hop+1])
			total := float64(next(b, &power, x[hop:]))
			for k, got := range power {
				var upper, lower complex128
				for n := range 2 * hop {
					phasor := unitPhasor(math.Pi / 2 * float64((first+k)*n) / float64(hop))
					upper, lower = upper+complex128(x[n+1]-x[n])*phasor, lower+complex128(x[n+1]-x[n])/phasor
				}
				want := (power128(upper) + power128(lower)) / 2
				if total -= want; math.Abs(float64(got)-want) > 1e-4*(1+want) {
					t.Fatalf("hop %d: bin %d has %g, want %g", hop, k, got, want)
				}
			}
			if math.Abs(total) > 0.1 {
				t.Errorf("hop %d: the total is off by %g", hop, total)
			}
		}
	}
}

// Nothing but a small square wave may be left of a carrier that a poor receiver has turned,
// offset, unbalanced and clipped.
func TestRippleLeavesOnlyTheModulation(t *testing.T) {
	const size = 0.003
	square := func(n int) float64 { return size * float64(1-n/4%2*2) }
	for name, receive := range map[string]func(complex128) complex128{
		"clean":      func(v complex128) complex128 { return v },
		"DC":         func(v complex128) complex128 { return v + 1.5i },
		"unbalanced": func(v complex128) complex128 { return v + 0.05*cmplx.Conj(v) },
		"clipped": func(v complex128) complex128 {
			return complex(max(-0.47, min(0.47, real(v))), max(-0.47, min(0.47, imag(v))))
		},
	} {
		iq := make([]complex64, 12*1024)
		for n := range iq {
			iq[n] = complex64(receive(complex(0.5, square(n)) * unitPhasor(0.043*float64(n))))
		}
		r := NewRipple(RippleShape{Factor: 1, Block: 1024, Smooth: 64, Keep: 2048, Nearby: 0.2})
		for len(iq) > 0 {
			iq, _ = r.Feed(iq)
		}
		x, first := r.Sums()
		var misfit float64
		for i := len(x) - 2001; i < len(x)-1; i++ {
			n := int(first) + i
			level := r.Level(float64(n))
			misfit += power128(complex128(x[i+1]-x[i])*cmplx.Conj(level)/complex(cmplx.Abs(level), 0)-complex(0, square(n))) / 2000
		}
		if misfit > size*size/8 {
			t.Errorf("%s: the error is %.2f of the modulation", name, math.Sqrt(misfit)/size)
		}
	}
}

func TestPreambleCorrectsItsClock(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	chips := make([]int8, 48)
	for i := range chips {
		chips[i] = int8(2*random.IntN(2) - 1)
	}
	const start, chip, swing = 100.3, 8.1, 0.6 - 0.8i
	noise, signal := make(Integral, 700), make(Integral, 700)
	for n := 1; n < len(noise); n++ {
		noise[n] = noise[n-1] + complex64(complex(0.2*random.NormFloat64()+3, 0.2*random.NormFloat64()))
		signal[n] = noise[n]
		for i, c := range chips {
			signal[n] += complex64(scale(swing, float64(c)*max(0, min(chip, float64(n)-start-float64(i)*chip))))
		}
	}
	p := NewPreamble(chips, 8)
	for _, guess := range []float64{0.99 * chip, 1.01 * chip} {
		s, ok := p.Find(signal, 50, 150, guess)
		if !ok || math.Abs(s.Start-start) > 0.4 || math.Abs(s.Chip/chip-1) > 0.002 || cmplx.Abs(s.Swing-swing) > 0.1 {
			t.Errorf("from a chip of %.2f: %v, %+v", guess, ok, s)
		}
	}
	if s, ok := p.Find(noise, 50, 150, chip); ok {
		t.Errorf("in noise: %+v", s)
	}
}

func BenchmarkRippleKernels(b *testing.B) {
	x, dst, bank := Integral(kernelInput(4096, 1)), make([]complex64, 1024), NewToneBank(64, 12)
	var power toneRow
	running, sums := make([]complex128, len(dst)+128), &[2]complex128{}
	benchmarkKernel(b, "sample", 8*len(dst), func() { x.samplePortable(dst, 0, 1.9) }, func() { x.Sample(dst, 0, 1.9) })
	benchmarkKernel(b, "tones", 8*64, func() { bank.nextPortable(&power, x[:65]) }, func() { bank.Next(&power, x) })
	benchmarkKernel(b, "high-pass", 8*len(dst),
		func() { highPassPortable(dst, x, running, 64, sums, 0.01) }, func() { highPassSIMD(dst, x, running, 64, sums, 0.01) })
}

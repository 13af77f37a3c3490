// Package dsp holds the arithmetic of the sample path, and knows no standard. Samples are
// complex64 with full scale at 1, times are in samples and frequencies in radians a sample.
//
// Each hot loop is a kernel with a portable version and two twins: AVX2 on amd64, chosen at run
// time, and NEON on arm64. The build tag purego leaves the twins out. No kernel allocates.
package dsp

// Package dsp holds the arithmetic of the sample path, and knows no standard. Samples are
// complex64 with full scale at 1, times are in samples and frequencies in radians a sample.
//
// Each hot loop is a kernel with a portable version and, on amd64, an AVX2 twin that is chosen at
// run time. No kernel allocates.
package dsp

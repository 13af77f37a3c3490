// Package rig puts imitation radios beneath the vendors' real libraries, for tests:
//
//	driver ─▶ libhackrf, librtlsdr, rtl_tcp ─▶ imitation libusb ──┐
//	driver ─▶ libSoapySDR ─────────────────┬─▶ imitation plug-in ─┴─socket─▶ Rig ─▶ sim.Radio or Tape
//	driver ─▶ libuhd ─▶ uhd-soapysdr ──────┘
//
// The drivers may be in the test's process or in a child. All devices share one air, whose clock
// moves only when a SoapySDR device is read, or by Advance, or after Pace. This proves the bindings
// and the handling of errors. It says nothing of USB timing, firmware, UHD's own devices or RF.
package rig

import (
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/internal/testenv"
)

// socketVariable names the socket at which the imitations find the rig.
const socketVariable = "IMITATION_RIG"

// Rig is a bench with an air, and the radios that are plugged in. Any goroutine may use it.
type Rig struct {
	t     *testing.T
	clock atomic.Int64 // in nanoseconds

	mu      sync.Mutex
	changed *sync.Cond
	devices []*Device
	lastID  int
	links   map[int]int // connections by process

	source     hw.Radio
	rate       float64
	now, began int64 // in samples; the source began at the latter
	moving     bool
	sent       []complex64
	heard      []complex64

	queues   map[queueKey]*queue
	searches []string
}

// Run runs a test in a process of its own, in an empty network namespace and with the imitations
// in the place of libusb and SoapySDR's plug-ins. It returns what that process wrote to standard
// output, and "" within it. The air is silent at first, and runs at 2 MS/s.
func Run(t *testing.T, test func(t *testing.T, r *Rig)) (stdout string) {
	t.Helper()
	if socket := os.Getenv(socketVariable); socket != "" {
		listener, err := net.Listen("unix", socket)
		if err != nil {
			t.Fatal(err)
		}
		r := &Rig{t: t, links: map[int]int{}, queues: map[queueKey]*queue{}}
		r.changed = sync.NewCond(&r.mu)
		r.Attach(&Tape{SampleRate: 2e6})
		go r.accept(listener) // until the process ends, as the libraries' threads last that long
		test(t, r)
		return ""
	}
	built := build(t)
	// A socket's path must be short, which that of t.TempDir is not.
	folder, err := os.MkdirTemp("", "rig")
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(folder) }()
	env := append(os.Environ(), socketVariable+"="+filepath.Join(folder, "socket"),
		"LD_LIBRARY_PATH="+built, "SOAPY_SDR_PLUGIN_PATH="+filepath.Join(built, "plugins"),
		"SOAPY_SDR_ROOT="+built, // which hides the plug-ins that are installed
		"GORACE=atexit_sleep_ms=0")
	return rerun(t, env)
}

func rerun(t *testing.T, env []string) string {
	t.Helper()
	var pattern []string
	for name := range strings.SplitSeq(t.Name(), "/") {
		pattern = append(pattern, "^"+regexp.QuoteMeta(name)+"$")
	}
	var stdout, stderr bytes.Buffer
	var cmd *exec.Cmd
	var err error
	for _, namespaces := range []*syscall.SysProcAttr{
		{
			Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNET,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		},
		{Cloneflags: syscall.CLONE_NEWNET}, // for root, where there are no user namespaces
	} {
		cmd = exec.CommandContext(t.Context(), os.Args[0], "-test.run="+strings.Join(pattern, "/"), "-test.v",
			"-test.timeout=5m", fmt.Sprint("-test.short=", testing.Short()))
		cmd.Env, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr, cmd.WaitDelay = env, &stdout, &stderr, namespaces, time.Second
		if err = cmd.Start(); err == nil {
			break
		}
	}
	if err != nil {
		testenv.Missing(t, "an empty network namespace: "+err.Error())
	}
	switch err := cmd.Wait(); {
	case err == nil && strings.Contains(stdout.String(), "--- SKIP: "+t.Name()+" "):
		t.Skipf("%s", &stdout)
	case err != nil || !strings.Contains(stdout.String(), "--- PASS: "+t.Name()+" "):
		t.Fatalf("%v\n%s\nstandard error:\n%s", err, &stdout, &stderr)
	case testing.Verbose():
		t.Logf("\n%s%s", &stdout, &stderr)
	}
	return stdout.String()
}

// Env returns the environment for a child process that is to use the rig's radios. The child
// inherits the empty network.
func (r *Rig) Env() []string { return os.Environ() }

// Loopback brings up the namespace's own 127.0.0.1.
func (r *Rig) Loopback() {
	r.t.Helper()
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
	request, _ := unix.NewIfreq("lo") // the name is short enough
	request.SetUint16(unix.IFF_UP)
	if err == nil {
		err = errors.Join(unix.IoctlIfreq(fd, unix.SIOCSIFFLAGS, request), unix.Close(fd))
	}
	if err != nil {
		testenv.Missing(r.t, "a loopback interface in the namespace: "+err.Error())
	}
}

// Searches lists each time that a SoapySDR plug-in was asked to find devices: its name, a space,
// and the arguments.
func (r *Rig) Searches() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.searches)
}

// await waits, with the lock held, until done or for so long. It tells which.
func (r *Rig) await(most time.Duration, done func() bool) bool {
	if done() {
		return true
	}
	expired := false
	timer := time.AfterFunc(most, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		expired = true
		r.changed.Broadcast()
	})
	defer timer.Stop()
	for !done() && !expired {
		r.changed.Wait()
	}
	return done()
}

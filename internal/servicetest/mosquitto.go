// Package servicetest starts the real servers and clients that tests of the daemon talk to.
package servicetest

import (
	"bufio"
	"bytes"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rfidd/rfidd/internal/testenv"
)

// Host is a loopback address of this process's own. A port that is free on it stays free while
// its server is stopped, whatever other tests do.
var Host = fmt.Sprintf("127.%d.%d.%d", 64+os.Getpid()>>16, os.Getpid()>>8&255, os.Getpid()&255)

var (
	portsMutex sync.Mutex
	portsGiven = map[string]bool{}
)

// FreeAddress returns a host and port that nothing listens on, and never the same twice.
func FreeAddress(tb testing.TB) string {
	tb.Helper()
	portsMutex.Lock()
	defer portsMutex.Unlock()
	for {
		listener, err := net.Listen("tcp", Host+":0")
		if err != nil {
			tb.Fatal(err)
		}
		address := listener.Addr().String()
		if _ = listener.Close(); !portsGiven[address] {
			portsGiven[address] = true
			return address
		}
	}
}

// Eventually waits for something to become true. Its limit only ends a test that has failed.
func Eventually(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Program returns the path of a program that scripts/install-services installs.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	testenv.Missing(tb, name+", which scripts/install-services installs")
	return ""
}

// Write makes a file in a folder of its own, and returns its path.
func Write(tb testing.TB, name, text string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), name)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

// Output collects what a program writes. Any goroutine may use it.
type Output struct {
	mutex sync.Mutex
	text  bytes.Buffer
}

func (o *Output) Write(p []byte) (int, error) {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.text.Write(p)
}

func (o *Output) String() string {
	o.mutex.Lock()
	defer o.mutex.Unlock()
	return o.text.String()
}

// Broker is a Mosquitto that keeps its sessions when it is stopped.
type Broker struct {
	Address string

	tb     testing.TB
	config string
	cmd    *exec.Cmd
	log    *Output
}

// Mosquitto starts a broker with some further lines of configuration.
func Mosquitto(tb testing.TB, lines ...string) *Broker {
	tb.Helper()
	me, err := user.Current()
	if err != nil {
		tb.Fatal(err)
	}
	b := &Broker{Address: FreeAddress(tb), tb: tb}
	_, port, _ := net.SplitHostPort(b.Address)
	b.config = Write(tb, "mosquitto.conf", strings.Join(append([]string{
		"user " + me.Username, "persistence true", "persistence_location " + tb.TempDir() + "/", "max_queued_messages 0",
		"log_type error", "log_type information", "log_type subscribe", "listener " + port + " " + Host, "socket_domain ipv4",
	}, lines...), "\n")+"\n")
	b.Start()
	tb.Cleanup(b.Stop)
	return b
}

// Start starts the broker again.
func (b *Broker) Start() {
	b.tb.Helper()
	b.cmd, b.log = exec.Command(Program(b.tb, "mosquitto"), "-c", b.config), &Output{}
	b.cmd.Stderr = b.log
	if err := b.cmd.Start(); err != nil {
		b.tb.Fatal(err)
	}
	Eventually(b.tb, "Mosquitto", func() bool {
		if strings.Contains(b.log.String(), "Error") {
			b.tb.Fatal(b.log)
		}
		return strings.Contains(b.log.String(), " running")
	})
}

// Stop stops the broker in good order, if it runs.
func (b *Broker) Stop() {
	if b.cmd != nil {
		b.Signal(syscall.SIGTERM)
		b.Signal(syscall.SIGCONT)
		_ = b.cmd.Wait()
		b.cmd = nil
	}
}

// Signal sends the broker a signal.
func (b *Broker) Signal(s syscall.Signal) { _ = b.cmd.Process.Signal(s) }

// Message is what a subscriber has received.
type Message struct{ Topic, Payload string }

// Subscribe follows a topic, and returns a function that gives its messages so far.
func (b *Broker) Subscribe(name, topic string, args ...string) func() []Message {
	b.tb.Helper()
	var mutex sync.Mutex
	var messages []Message
	b.Follow(name, topic, func(m Message) {
		mutex.Lock()
		defer mutex.Unlock()
		messages = append(messages, m)
	}, args...)
	return func() []Message {
		mutex.Lock()
		defer mutex.Unlock()
		return messages[:len(messages):len(messages)]
	}
}

// Follow runs mosquitto_sub with a lasting session, and hands over each message on a goroutine of its own.
func (b *Broker) Follow(name, topic string, take func(Message), args ...string) {
	b.tb.Helper()
	_, port, _ := net.SplitHostPort(b.Address)
	cmd := exec.CommandContext(b.tb.Context(), Program(b.tb, "mosquitto_sub"), append([]string{
		"-h", Host, "-p", port, "-V", "5", "-q", "1", "-c", "-i", name, "-x", "604800", "-t", topic, "-F", `%t\t%p`,
	}, args...)...)
	pipe, err := cmd.StdoutPipe()
	if err != nil {
		b.tb.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		b.tb.Fatal(err)
	}
	var reading sync.WaitGroup
	reading.Go(func() {
		for lines := bufio.NewScanner(pipe); lines.Scan(); {
			topic, payload, _ := strings.Cut(lines.Text(), "\t")
			take(Message{topic, payload})
		}
		_ = cmd.Wait()
	})
	b.tb.Cleanup(reading.Wait)
	Eventually(b.tb, "the subscription", func() bool { return strings.Contains(b.log.String(), name+" 1 "+topic) })
}

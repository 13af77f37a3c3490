package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rfidd/rfidd/internal/servicetest"
	"github.com/rfidd/rfidd/internal/testenv"
)

// lightRadio is a radio that costs little to simulate, with the keys of its sim.
func lightRadio(name, sim string) string {
	return fmt.Sprintf("{name: %s, sample_rate: 250e3, protocols: {gen2: {profile: slow-radio}}, sim: {%s}}", name, sim)
}

// witness is all that clients have seen, by seq. Any goroutine may use it.
type witness struct {
	t     testing.TB
	mutex sync.Mutex
	texts map[int]string
	last  int
}

func newWitness(t testing.TB) *witness { return &witness{t: t, texts: map[int]string{}} }

// see notes an event and returns its seq, or 0 for a line that a kill has cut short.
func (w *witness) see(text string) int {
	var e struct{ Seq int }
	if json.Unmarshal([]byte(text), &e) != nil || e.Seq == 0 {
		return 0
	}
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if before, seen := w.texts[e.Seq]; seen && before != text {
		w.t.Errorf("an event has changed from\n%s to\n%s", before, text)
	}
	w.texts[e.Seq], w.last = text, max(w.last, e.Seq)
	return e.Seq
}

func (w *witness) count() (events, last int) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return len(w.texts), w.last
}

// page shows a witness the journal after a seq, which must have no gap, and returns where it ended.
func (d *daemon) page(w *witness, after int) int {
	d.t.Helper()
	var page struct{ Events []json.RawMessage }
	if _, body := d.get(fmt.Sprint("/api/v1/events?limit=10000&after=", after)); json.Unmarshal([]byte(body), &page) != nil {
		d.t.Fatal(body)
	}
	for _, e := range page.Events {
		if after++; w.see(string(e)) != after {
			d.t.Fatalf("in the place of event %d: %s", after, e)
		}
	}
	return after
}

func TestTwentyKillsLoseAndChangeNothingThatWasSeen(t *testing.T) {
	t.Parallel()
	broker := servicetest.Mosquitto(t, "allow_anonymous true")
	received := broker.Subscribe("warehouse", "rfidd/box/events")
	path := writeFile(t, "rfidd.yaml", fmt.Sprintf("{reader: box, state_dir: state, journal: {commit_interval: 0}, mqtt: {url: 'mqtt://%s'}, radios: [%s]}",
		broker.Address, lightRadio("uhf", "realtime: false, tags: [{count: 5}]")))
	w, random, streamed := newWitness(t), rand.New(rand.NewPCG(7, 7)), 0
	for range 20 {
		d := startDaemon(t, nil, "--config", path)
		var clients sync.WaitGroup
		clients.Go(func() {
			for d.stdout.Scan() {
				w.see(d.stdout.Text())
			}
		})
		_, seen := w.count()
		request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, d.url+"/api/v1/stream", nil)
		request.Header.Set("Last-Event-ID", fmt.Sprint(streamed))
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			t.Fatal(err)
		}
		// The kill comes the moment that the stream has shown an event, while the next are being written.
		fatal, delay := seen+1+random.IntN(300), time.Duration(random.IntN(2)*random.IntN(2000))*time.Microsecond
		for lines := bufio.NewScanner(response.Body); lines.Scan(); {
			text, _ := strings.CutPrefix(lines.Text(), "data: ")
			if seq := w.see(text); seq != 0 && seq != streamed+1 || strings.Contains(text, `"reset"`) {
				t.Fatalf("after event %d the stream gives %s", streamed, text)
			} else if streamed = max(streamed, seq); seq == fatal {
				time.Sleep(delay)
				_ = d.cmd.Process.Kill()
			}
		}
		_ = response.Body.Close()
		clients.Wait()
		if _ = d.cmd.Wait(); streamed < fatal || strings.Contains(d.logs.String(), "damaged") {
			t.Fatalf("the stream ended at %d: %s", streamed, &d.logs)
		}
	}

	d := startDaemon(t, []string{"RFIDD_RADIOS_0_SIM_REALTIME=true"}, "--config", path)
	_, seen := w.count()
	for after := 0; after < seen; {
		if after = d.page(w, after); after == 0 {
			t.Fatal("the journal is empty")
		}
	}
	if next := d.await(func(line) bool { return true }); next.Seq <= seen {
		t.Errorf("event %d comes again", next.Seq)
	}
	d.stop(syscall.SIGTERM)
	awaitEvery(t, w, received, "rfidd/box/events", seen)
	t.Logf("%d events", seen)
}

// awaitEvery waits until a subscriber has had every event up to last, each first in its turn.
func awaitEvery(t *testing.T, w *witness, received func() []servicetest.Message, topic string, last int) {
	t.Helper()
	taken, reached := 0, 0
	servicetest.Eventually(t, "every event on "+topic, func() bool {
		for _, m := range received()[taken:] {
			if taken++; m.Topic != topic {
				continue
			}
			seq := w.see(m.Payload)
			if seq == 0 || seq > reached+1 {
				t.Fatalf("after event %d comes %s", reached, m.Payload)
			}
			reached = max(reached, seq)
		}
		return reached >= last
	})
}

func TestTwoDaemonsCannotShareAStateDir(t *testing.T) {
	t.Parallel()
	path := writeFile(t, "rfidd.yaml", "{state_dir: state, http: {listen: ''}, radios: ["+lightRadio("uhf", "")+"]}")
	d := startDaemon(t, nil, "--config", path)
	if r := rfidd(t, nil, "run", "--config", path); r.status != statusFailed || !strings.Contains(r.stderr, "state is in use by another rfidd") {
		t.Errorf("%+v", r)
	}
	d.stop(syscall.SIGTERM)
}

// onSmallDisk returns a wrapper that gives the daemon a file system of its own at dir, with so much of it taken.
func onSmallDisk(t *testing.T, dir, size, taken string) []string {
	t.Helper()
	wrapper := []string{"unshare", "-rm", "sh", "-ec", `mount -t tmpfs -o size=` + size + ` none "$0"; head -c ` + taken + ` /dev/zero >"$0/other"; exec "$@"`, dir}
	if out, err := exec.Command(wrapper[0], append(wrapper[1:], "true")...).CombinedOutput(); err != nil {
		testenv.Missing(t, "a mount namespace from unshare -rm: "+string(out))
	}
	return wrapper
}

func TestReadingGoesOnWhenTheDiskFills(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path := writeFile(t, "rfidd.yaml", "{state_dir: '"+dir+"', radios: ["+lightRadio("uhf", "realtime: false, tags: [{count: 5}]")+"]}")
	d := startUnder(t, onSmallDisk(t, dir, "512k", "0"), nil, "--config", path)
	seq := 0
	d.await(func(l line) bool {
		if seq++; l.Seq != seq {
			t.Fatalf("in the place of event %d: %+v", seq, l)
		}
		return seq == 4000 // which would fill it nearly three times
	})
	d.awaitLog("the disk is full", 1)
	if _, body := d.get("/api/v1/events?limit=1"); d.metric(`rfidd_journal_errors_total{kind="full"}`) == 0 || strings.Contains(body, `"missed":0`) {
		t.Error(body)
	}
	d.stop(syscall.SIGTERM)
}

func TestEventsWaitForADiskThatIsFullFromTheStart(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	path := writeFile(t, "rfidd.yaml", "{state_dir: '"+dir+"', radios: ["+lightRadio("uhf", "tags: [{id: ABCD}]")+"]}")
	d := startUnder(t, onSmallDisk(t, dir, "4m", "4M"), nil, "--config", path)
	servicetest.Eventually(t, "a tag", func() bool {
		_, body := d.get("/api/v1/tags")
		return strings.Contains(body, "ABCD")
	})
	if d.page(newWitness(t), 0) != 0 || d.metric("rfidd_journal_up") != 0 || !strings.Contains(d.logs.String(), "the disk is full") {
		t.Errorf("events are seen that are not on disk, or nothing is said: %s", &d.logs)
	}
	if err := os.Remove(fmt.Sprintf("/proc/%d/root%s/other", d.cmd.Process.Pid, dir)); err != nil {
		t.Fatal(err)
	}
	if first := d.await(func(line) bool { return true }); first.Seq != 1 || first.State != "up" {
		t.Errorf("%+v", first)
	}
	d.stop(syscall.SIGTERM)
}

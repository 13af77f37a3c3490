package gen2_test

import (
	"testing"

	"github.com/rfidd/rfidd/protocols"
)

// With Q = 0 all the tags answer the first Query.
func TestOneTagIsReadOutOfMostCollisions(t *testing.T) {
	const trials = 40
	for _, name := range []string{"slow-radio", "dense", "fastest"} {
		for tags, percent := range map[int]int{2: 60, 3: 35} {
			s, reads, acks := settings(profile(name)), 0, 0
			s.Q = 0
			for seed := range uint64(trials) {
				c := channel(1.25 * s.MinSampleRate())
				c.Seed = seed
				f := newField(t, s, c, randomTags(tags, 25))
				f.listener = nil
				f.runUntil(1, func() bool { return f.read.AllSlots() > 0 })
				reads, acks = reads+len(f.read.Reads), acks+f.read.Turnarounds
			}
			if 100*reads < percent*trials || 10*reads < 8*acks {
				t.Errorf("%s, %d tags: %d reads and %d ACKs in %d slots", name, tags, reads, acks, trials)
			}
		}
	}
}

// Aloha's limit is 0.368 reads a slot.
func TestInventoryBeatsAloha(t *testing.T) {
	const tags = 400
	f := newField(t, settings(profile("fastest")), channel(4e6), randomTags(tags, 25))
	f.listener = nil
	start := f.seconds()
	f.readAll(1)
	if perSlot, perSecond := tags/float64(f.read.AllSlots()), tags/(f.seconds()-start); perSlot < 0.58 || perSecond < 1600 {
		t.Errorf("%.3f reads a slot, and %.0f a second", perSlot, perSecond)
	}
}

func TestLoneTagIsSeldomTakenForACollision(t *testing.T) {
	for _, name := range []string{"slow-radio", "fastest"} {
		s, collided := settings(profile(name)), 0
		s.Q = 0
		for seed := range uint64(20) {
			c := channel(s.MinSampleRate())
			c.Seed = seed
			f := newField(t, s, c, randomTags(1, 35))
			f.listener = nil
			f.runUntil(1, func() bool { return len(f.read.Reads) == 20 })
			collided += f.read.Slots[protocols.Collided]
		}
		if collided > 2 {
			t.Errorf("%s: %d of 400 replies", name, collided)
		}
	}
}

package condition

import "math"

// schedule says when a look is worth its time: now and then, and when a glance shows a change.
type schedule struct {
	due          int64   // the time of the next look if nothing changes
	owed         int     // further looks after a change, unless one of them is conclusive
	power, reach float64 // as glanced at the last look; reach is the greatest since a look fell due
}

// wants tells whether samples that begin at a time are to be looked at.
func (s *schedule) wants(start int64, x []complex64) bool {
	return start >= s.due || s.owed > 0 || s.changed(glance(x))
}

// changed tells whether a carrier has come or gone, or begun to be modulated.
func (s *schedule) changed(power, reach float64) bool {
	return power > 2*s.power || s.power > 2*power || reach > 4*s.reach
}

// looked notes a look at x, and when the next is due.
func (s *schedule) looked(start, due int64, x []complex64, conclusive bool) {
	const persistence = 4 // a change may show some windows before what explains it
	power, reach := glance(x)
	if s.owed = max(s.owed-1, 0); conclusive {
		s.owed = 0
	} else if s.changed(power, reach) {
		s.owed = persistence
	}
	if start >= s.due {
		s.due, s.reach = due, 0
	}
	s.power, s.reach = power, math.Max(s.reach, reach)
}

// glance returns the mean power of a few samples, and their greatest squared distance from their mean.
func glance(x []complex64) (mean, reach float64) {
	const places = 64
	var picks [places]complex128
	var sum complex128
	for i := range picks {
		picks[i] = complex128(x[pick(i, places, len(x))])
		sum, mean = sum+picks[i], mean+power(picks[i])/places
	}
	centre := complex(real(sum)/places, imag(sum)/places)
	for _, v := range picks {
		if p := power(v - centre); p > reach {
			reach = p
		}
	}
	return mean, reach
}

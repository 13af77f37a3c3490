package protocols

// Surveyor is an Interrogator that measures what others send on its channel, and so has a say in
// which channel is used. The caller owns the channel plan and the tuning.
type Surveyor interface {
	Interrogator

	// Survey listens for some milliseconds to the channel that the radio is tuned to. It powers
	// the field down if it is up, and leaves it down.
	Survey(air Air) (Occupancy, error)

	// Crowded tells whether the checks that Run and Operate make in passing have found the channel
	// busy, so that another should be tried. PowerDown takes the request back.
	Crowded() bool
}

// Occupancy is what a survey found.
type Occupancy struct {
	Clear bool
	// LevelDBFS is the power in the channel. If none is clear, the lowest is the best choice.
	LevelDBFS float64
}

package protocols

// Operator is an Interrogator that can also act on one tag's memory.
type Operator interface {
	Interrogator

	// Check returns a *SettingError, keyed by the operation's field, if the engine cannot do it.
	Check(op Operation) error

	// Operate looks for the tag until about until, and acts on it and on no other. It is called
	// in the place of Run, and like Run it powers the field up and leaves it on. A write is read
	// back before it counts. Work that is too long for the time stops as Partial. An
	// engine for which Overrun does not hold after it has a method OperateOverrun() int64 that does.
	Operate(air Air, op Operation, until int64) (Result, error)
}

// Operation is something to be done to one tag. Offset and Count are in the protocol's own unit
// of memory: a word, a byte or a block.
type Operation struct {
	Action   Action
	ID       string // the whole id, as a Read gives it
	Bank     string // where the protocol has several
	Offset   int
	Count    int    // to read or to lock
	Data     []byte // to write
	Password []byte

	// Lock is the state that LockMemory gives a Gen2 bank or password. The other protocols have
	// only one lock, which is for good, and so has a range of Gen2 blocks.
	Lock LockState
	// Block asks that WriteMemory use the command for several words, where there is a choice.
	Block bool
	// Recommission, if not 0, is the bits with which Kill recommissions a Gen2 tag and spares it.
	Recommission uint8

	// Continued says that this is what is left of the operation of the last call to Operate.
	Continued bool
}

// LockState is whether memory may be changed without a password, and whether that may change.
type LockState string

// The states.
const (
	Locked        LockState = "lock"
	Unlocked      LockState = "unlock"
	PermaLocked   LockState = "permalock"
	PermaUnlocked LockState = "permaunlock"
)

// Action is what an Operation does.
type Action string

// The actions.
const (
	ReadMemory  Action = "read"
	WriteMemory Action = "write"
	LockMemory  Action = "lock"
	EraseMemory Action = "erase"
	WriteID     Action = "write_id" // Data is the new id, whose length the tag is told too
	Kill        Action = "kill"     // Password is the one for killing
)

// Result is how an Operation ended.
type Result struct {
	Status   Status
	Data     []byte // what was read
	Done     int    // how many units from Offset on are known to be done
	TagError string // the name of the tag's error, if it refused

	// Settled says that Status takes in any doubt from the calls that this one continued.
	Settled bool
	// Final says that no further call can help. Done and Refused are always final.
	Final bool
}

// Status tells the ends of an Operation apart.
type Status string

// The statuses.
const (
	Done     Status = "done"
	NotFound Status = "not_found" // the tag was not reached, and nothing was changed
	Refused  Status = "refused"   // by the tag
	Partial  Status = "partial"   // the first Done units are done
	Unknown  Status = "unknown"   // the tag may or may not have obeyed
)

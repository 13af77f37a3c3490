package reader

import (
	"hash/crc64"
	"maps"
	"math/bits"
)

// census counts distinct tags in bounded memory. It is exact up to censusSize of them. Beyond
// that it keeps a sample, chosen by hash, and is good to about 0.3 %. The zero value is empty.
type census struct {
	hashes map[uint64]struct{}
	level  int // only hashes that start with so many zero bits are kept
}

const censusSize = 200_000

var censusTable = crc64.MakeTable(crc64.ECMA)

func (c *census) add(protocol, id string) {
	const mixer = 0x9E3779B97F4A7C15 // a CRC alone is linear, and serial numbers would show through
	hash := crc64.Checksum([]byte(protocol+" "+id), censusTable) * mixer
	if bits.LeadingZeros64(hash) < c.level {
		return
	}
	if c.hashes == nil {
		c.hashes = map[uint64]struct{}{}
	}
	for c.hashes[hash] = struct{}{}; len(c.hashes) > censusSize; {
		c.level++
		maps.DeleteFunc(c.hashes, func(h uint64, _ struct{}) bool { return bits.LeadingZeros64(h) < c.level })
	}
}

func (c *census) count() int64 { return int64(len(c.hashes)) << c.level }

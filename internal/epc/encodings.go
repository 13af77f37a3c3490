// Package epc turns an EPC into the URIs and the key that GS1's Tag Data Standard gives it, and a
// tag URI back into an EPC.
//
// An EPC is a header of 8 bits, which names its encoding, then the encoding's fields, then zeros up
// to a whole word. SGTIN-96, for one:
//
//	header  filter  partition  company prefix  item reference  serial
//	8       3       3          40 to 20        4 to 24         38 bits
//
// The partition says where the company prefix ends, and so how much is left for the field after it.
// A tag URI lists the fields with points between, and a pure-identity URI leaves out the filter.
package epc

// encoding is one layout of bits. Its figures are those of GS1's Tag Data Translation 2.2.
type encoding struct {
	name   string // the scheme, a hyphen and the length
	bits   int    // with any reserved zeros at the end; 0 if the length varies
	fields []field
	key    keyRule
}

const (
	headerBits, wordBits = 8, 16
	mostFields           = 6

	idPrefix, tagPrefix = "urn:epc:id:", "urn:epc:tag:"
)

var (
	filter = number("filter", 3)
	prefix = field{name: "company prefix", kind: partitioned}

	item     = padded("item reference", 44, 13).afterPrefix()
	location = padded("location reference", 41, 12).afterPrefix()
	asset    = padded("asset type", 44, 12).afterPrefix()
	service  = padded("service reference", 58, 17).afterPrefix()
	document = padded("document type", 41, 12).afterPrefix()
	piece    = padded("piece", 7, 2)
	total    = padded("total", 7, 2)
)

// encodings is indexed by the header.
var encodings = [1 << headerBits]*encoding{
	0x2C: {"gdti-96", 96, []field{filter, prefix, document, number("serial", 41)}, gdti},
	0x2D: {"gsrn-96", 96, []field{filter, prefix, service}, gsrn},
	0x2E: {"gsrnp-96", 96, []field{filter, prefix, service}, gsrnp},
	0x2F: {"usdod-96", 96, []field{number("filter", 4), cage(8), number("serial", 36)}, keyRule{}},
	0x30: {"sgtin-96", 96, []field{filter, prefix, item, number("serial", 38)}, gtin},
	0x31: {"sscc-96", 96, []field{filter, prefix, padded("serial reference", 58, 17).afterPrefix()}, sscc},
	0x32: {"sgln-96", 96, []field{filter, prefix, location, number("extension", 41)}, gln},
	0x33: {"grai-96", 96, []field{filter, prefix, asset, number("serial", 38)}, grai},
	0x34: {"giai-96", 96, []field{filter, prefix, number("asset reference", 82).upTo(25).afterPrefix()}, giai},
	0x35: {"gid-96", 96, []field{number("manager", 28), number("object class", 24), number("serial", 36)}, keyRule{}},
	0x36: {"sgtin-198", 198, []field{filter, prefix, item, text("serial", 140, 20)}, gtin},
	0x37: {"grai-170", 170, []field{filter, prefix, asset, text("serial", 112, 16)}, grai},
	0x38: {"giai-202", 202, []field{filter, prefix, text("asset reference", 188, 30).afterPrefix()}, giai},
	0x39: {"sgln-195", 195, []field{filter, prefix, location, text("extension", 140, 20)}, gln},
	0x3B: {"adi-var", 0, []field{number("filter", 6), cage(6), ended("part number", 0, 32, adiSet), ended("serial", 1, 30, adiSerialSet)}, keyRule{}},
	0x3C: {"cpi-96", 96, []field{filter, prefix, number("part reference", 51).upTo(15).afterPrefix(), number("serial", 31)}, cpid},
	0x3D: {"cpi-var", 0, []field{filter, prefix, ended("part reference", 1, 30, cpiSet).afterPrefix(), number("serial", 40).upTo(12)}, cpid},
	0x3E: {"gdti-174", 174, []field{filter, prefix, document, text("serial", 119, 17)}, gdti},
	0x3F: {"sgcn-96", 96, []field{filter, prefix, padded("coupon reference", 41, 12).afterPrefix(), numeral("serial", 41, 12)}, gcn},
	0x40: {"itip-110", 110, []field{filter, prefix, item, piece, total, number("serial", 38)}, itip},
	0x41: {"itip-212", 212, []field{filter, prefix, item, piece, total, text("serial", 140, 20)}, itip},
}

// undecoded names the headers that GS1 has given to encodings which are not above.
var undecoded = map[uint64]string{
	0x3A: "GDTI-113",
	0xF0: "CPI+", 0xF1: "GRAI+", 0xF2: "SGLN+", 0xF3: "ITIP+", 0xF4: "GSRN+", 0xF5: "GSRNP+",
	0xF6: "GDTI+", 0xF7: "SGTIN+", 0xF8: "SGCN+", 0xF9: "SSCC+", 0xFA: "GIAI+", 0xFB: "DSGTIN+",
}

// prefixBits is the width of the company prefix, by the partition. It has 12 digits less the partition.
var prefixBits = [...]int{40, 37, 34, 30, 27, 24, 20}

const (
	partitionBits                 = 3
	longestPrefix, shortestPrefix = 12, 6
)

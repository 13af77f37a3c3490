package epc

// Element is a value that a barcode gives after an application identifier.
type Element struct {
	Name  string // "" if there is no such element
	AI    string
	Value string
}

// keyRule says how a scheme's fields make its GS1 key. The key is the company prefix and the fields
// after it, but for a last one that has an application identifier of its own.
type keyRule struct {
	name, ai string
	serialAI string
	pad      string // stands before the key
	rotated  bool   // the first digit of the reference moves before the company prefix
	checked  bool   // a check digit follows the reference
	noSerial string // the value that stands for none
}

var (
	gtin  = keyRule{name: "gtin", ai: "01", serialAI: "21", rotated: true, checked: true}
	itip  = keyRule{name: "itip", ai: "8006", serialAI: "21", rotated: true, checked: true}
	sscc  = keyRule{name: "sscc", ai: "00", rotated: true, checked: true}
	gln   = keyRule{name: "gln", ai: "414", serialAI: "254", checked: true, noSerial: "0"}
	grai  = keyRule{name: "grai", ai: "8003", pad: "0", checked: true}
	giai  = keyRule{name: "giai", ai: "8004"}
	gsrn  = keyRule{name: "gsrn", ai: "8018", checked: true}
	gsrnp = keyRule{name: "gsrnp", ai: "8017", checked: true}
	gdti  = keyRule{name: "gdti", ai: "253", checked: true}
	gcn   = keyRule{name: "gcn", ai: "255", checked: true}
	cpid  = keyRule{name: "cpid", ai: "8010", serialAI: "8011"}
)

// appendKey appends the key that values make, from the company prefix on, and returns the serial.
func (k *keyRule) appendKey(buf []byte, values [][]byte) (key, serial []byte) {
	prefix, reference, rest := values[0], values[1], values[2:]
	if k.serialAI != "" {
		if serial, rest = rest[len(rest)-1], rest[:len(rest)-1]; string(serial) == k.noSerial {
			serial = nil
		}
	}
	start := len(buf)
	if buf = append(buf, k.pad...); k.rotated {
		buf, reference = append(buf, reference[0]), reference[1:]
	}
	if buf = append(append(buf, prefix...), reference...); k.checked {
		buf = append(buf, checkDigit(buf[start:]))
	}
	for _, value := range rest {
		buf = append(buf, value...)
	}
	return buf, serial
}

// checkDigit weighs the digits by 3 and 1 in turn from the last, and makes their sum up to a ten.
func checkDigit(digits []byte) byte {
	sum := 0
	for i, weight := len(digits)-1, 3; i >= 0; i, weight = i-1, 4-weight {
		sum += weight * int(digits[i]-'0')
	}
	return '0' + byte((10-sum%10)%10)
}

// Package devargs reads and writes the device arguments of UHD and SoapySDR: key=value,key=value.
package devargs

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/rfidd/rfidd/hw/internal/check"
)

// Args are a device's arguments.
type Args map[string]string

// Parse reads Settings.Device, in which a bare word is a serial number.
func Parse(device string) (Args, error) {
	args := Args{}
	if device = strings.TrimSpace(device); device != "" && !strings.ContainsAny(device, "=,") {
		return Args{"serial": device}, nil
	}
	for pair := range strings.SplitSeq(device, ",") {
		key, value, _ := strings.Cut(pair, "=")
		key, value = strings.TrimSpace(key), strings.TrimSpace(value)
		if _, twice := args[key]; twice || key == "" && value != "" || strings.Contains(value, "=") {
			return nil, check.Refuse("device", "must be a serial number, or key=value pairs with commas between and each key once, got ", strconv.Quote(device))
		}
		if key != "" {
			args[key] = value
		}
	}
	return args, nil
}

// String writes the arguments in the order of their keys.
func (a Args) String() string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(a)) {
		pairs = append(pairs, key+"="+a[key])
	}
	return strings.Join(pairs, ",")
}

// Default sets a key that the operator has not.
func (a Args) Default(key, value string) {
	if a[key] == "" {
		a[key] = value
	}
}

// Only returns those of the keys that have a value.
func (a Args) Only(keys ...string) Args {
	kept := Args{}
	for _, key := range keys {
		if a[key] != "" {
			kept[key] = a[key]
		}
	}
	return kept
}

// addressKeys has the SoapySDR plug-ins that use the network, and the argument that keeps each to
// one host. The arguments are untried with the real plug-ins.
var addressKeys = map[string]string{
	"remote": "remote", "uhd": "addr", "netsdr": "netsdr", "rfspace": "rfspace", "redpitaya": "addr",
	"rtltcp": "rtltcp", "spyserver": "host", "iris": "remote",
}

// CheckPlugin refuses arguments with which their SoapySDR plug-in would search the network.
func (a Args) CheckPlugin() error {
	plugin := a["driver"]
	key, networked := addressKeys[plugin]
	switch {
	case !networked || a[key] != "":
		return nil
	case plugin == "uhd":
		return check.Refuse("device", "SoapySDR's uhd plug-in would search the network; use driver: uhd for a USRP")
	}
	return check.Refuse("device", "SoapySDR's ", plugin, " plug-in would search the network; give the radio's address in device as ", key, "=HOST")
}

// Found reads what a library says of a device that it has found, in which a name may hold anything.
func Found(line string) Args {
	args := Args{}
	for pair := range strings.SplitSeq(line, ",") {
		if key, value, ok := strings.Cut(pair, "="); ok {
			args[strings.TrimSpace(key)] = strings.TrimSpace(value)
		}
	}
	return args
}

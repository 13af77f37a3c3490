// Package soapy drives the radios that SoapySDR has a plug-in for, such as the LimeSDR, the bladeRF
// and the Pluto, in one direction or both.
package soapy

import (
	"cmp"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/check"
	"github.com/rfidd/rfidd/hw/internal/devargs"
	"github.com/rfidd/rfidd/hw/internal/stream"
)

// Driver opens radios through SoapySDR. Settings.Device is a serial number or SoapySDR's device
// arguments. Settings.Address is that of a Pluto, or else of a SoapySDRServer.
type Driver struct{}

var _ hw.Driver = Driver{}

// localPlugins look only on this machine's buses. With no driver= they are asked one by one; one
// that is not installed finds nothing. Those that transmit come first.
var localPlugins = []string{"lime", "limesuiteng", "bladerf", "xtrx", "sidekiq", "hackrf", "rtlsdr", "airspy", "airspyhf", "sdrplay", "miri"}

// pluto is the plug-in that asks the local network whenever it is used, whatever its arguments. So
// it is used only when it is named, and a Pluto on USB is found without it.
const pluto = "plutosdr"

var usbDevices = "/sys/bus/usb/devices"

// Check refuses what no radio can do, and arguments with which a plug-in would search the network.
func (Driver) Check(s hw.Settings) error {
	_, err := arguments(s)
	return cmp.Or(stream.Check(check.Filled(s), "a SoapySDR radio"), err)
}

// arguments returns what SoapySDR is asked to find. They may still lack a driver.
func arguments(s hw.Settings) (devargs.Args, error) {
	args, err := devargs.Parse(s.Device)
	if err != nil {
		return nil, err
	}
	switch plugin := args["driver"]; {
	case s.Address != "" && len(args.Only("uri", "hostname", "remote")) > 0:
		return nil, check.Refuse("address", "device has an address too; give only one")
	case plugin == pluto && s.Address != "":
		args["uri"] = "ip:" + s.Address
	case plugin == pluto && args["hostname"] == "":
		args.Default("uri", "usb:")
	case s.Address != "":
		if plugin != "" && plugin != "remote" {
			args["remote:driver"] = plugin
		}
		args["driver"], args["remote"] = "remote", s.Address
	}
	return args, args.CheckPlugin()
}

// List finds the radios that the settings describe.
func (Driver) List(s hw.Settings) (hw.Listing, error) {
	args, err := arguments(s)
	if err = cmp.Or(check.Common(s), err); err != nil {
		return hw.Listing{}, err
	}
	lib, err := loader.Load(s.Library)
	if err != nil {
		return hw.Listing{}, err
	}
	listing := hw.Listing{Library: lib.Name}
	var found []devargs.Args
	if args["uri"] != "usb:" {
		found, err = lib.API.find(args)
	}
	if args["driver"] == "" || args["uri"] == "usb:" {
		found = append(found, plutosOnUSB(args["serial"])...)
	}
	for _, f := range found {
		id := f.Only("driver", "serial", "uri", "remote", "remote:driver")
		listing.Devices = append(listing.Devices, hw.Device{ID: id.String(), Description: label(f)})
	}
	return listing, err
}

func label(found devargs.Args) string {
	return oneLine(cmp.Or(found["label"], found["driver"]+" "+found["serial"]))
}

// find never lets SoapySDR look without a driver.
func (a *api) find(args devargs.Args) ([]devargs.Args, error) {
	if args["driver"] != "" {
		return a.enumerate(args)
	}
	var all []devargs.Args
	for _, plugin := range localPlugins {
		one := maps.Clone(args)
		one["driver"] = plugin
		found, err := a.enumerate(one)
		if err != nil {
			return all, err
		}
		all = append(all, found...)
	}
	return all, nil
}

func plutosOnUSB(serial string) (found []devargs.Args) {
	entries, _ := os.ReadDir(usbDevices) // a machine without it has none
	for _, entry := range entries {
		read := func(name string) string {
			text, _ := os.ReadFile(filepath.Join(usbDevices, entry.Name(), name)) // an interface has no such files
			return strings.TrimSpace(string(text))
		}
		if read("idVendor") == "0456" && read("idProduct") == "b673" && (serial == "" || serial == read("serial")) {
			found = append(found, devargs.Args{"driver": pluto, "label": "ADALM-Pluto " + read("serial")})
		}
	}
	return found
}

// Open starts the first radio that matches the settings.
func (d Driver) Open(s hw.Settings) (hw.Radio, error) {
	if err := cmp.Or(d.Check(s), check.Tuned(s)); err != nil {
		return nil, err
	}
	args, _ := arguments(s) // Check has seen to that
	lib, err := loader.Load(s.Library)
	if err != nil {
		return nil, err
	}
	complaint.Store(nil)
	found, err := lib.API.find(args)
	if err != nil {
		return nil, advised(err)
	}
	if len(found) == 0 {
		return nil, notFound(args)
	}
	for key, value := range found[0].Only("driver", "serial") {
		args.Default(key, value)
	}
	dev := &device{api: lib.API, name: label(found[0])}
	err = dev.try("opening the "+dev.name, func() { dev.with(args, func(k *kwargs) { dev.handle = dev.Make(k) }) })
	if err != nil {
		return nil, advised(err)
	}
	return stream.Open(dev, check.Filled(s))
}

func notFound(args devargs.Args) error {
	plugin := args["driver"]
	if plugin == "" && len(plutosOnUSB(args["serial"])) > 0 {
		return check.Refuse("device", "a Pluto is attached, and is used only if it is named; set this to driver=plutosdr")
	}
	if plugin == "lime" {
		plugin = "lms7"
	}
	return advised(fmt.Errorf("SoapySDR found no radio for %q; plug it in, and install its plug-in, such as the Debian package soapysdr0.8-module-%s",
		args.String(), cmp.Or(plugin, "lms7")))
}

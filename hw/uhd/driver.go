// Package uhd drives a USRP through the C API of libuhd, in one direction or both.
package uhd

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/rfidd/rfidd/hw"
	"github.com/rfidd/rfidd/hw/internal/check"
	"github.com/rfidd/rfidd/hw/internal/devargs"
	"github.com/rfidd/rfidd/hw/internal/stream"
)

// Driver opens USRPs. Settings.Device is a serial number or UHD's device arguments. Without an
// address, there or in Settings.Address, it looks only on USB.
type Driver struct{}

var _ hw.Driver = Driver{}

// Check refuses what no USRP can do, and arguments with which UHD would search the network.
func (Driver) Check(s hw.Settings) error {
	_, err := arguments(s)
	return cmp.Or(stream.Check(check.Filled(s), "a USRP"), err)
}

// arguments returns what UHD is asked to find.
func arguments(s hw.Settings) (devargs.Args, error) {
	args, err := devargs.Parse(s.Device)
	if err != nil {
		return nil, err
	}
	if s.Address != "" {
		if args["addr"] != "" {
			return nil, check.Refuse("address", "device has an addr too; give only one")
		}
		args["addr"] = s.Address
	}
	addressed := len(args.Only("addr", "mgmt_addr")) > 0
	if args["resource"] != "" { // on PCIe
		args.Default("type", "x300")
	} else if !addressed {
		args.Default("type", "b200")
	}
	switch kind := args["type"]; {
	case kind == "soapy" && args["driver"] == "":
		return nil, check.Refuse("device", "with type=soapy every plug-in would search, some on the network; add driver=NAME")
	case kind == "soapy":
		return args, args.CheckPlugin()
	case kind == "":
		// UHD's module for SoapySDR takes any arguments with no type, and would set every plug-in searching.
		args["driver"] = "none"
	case !addressed && !slices.Contains([]string{"b200", "b100", "usrp1"}, kind) && (kind != "x300" || args["resource"] == ""):
		return nil, check.Refuse("address", "UHD would search the network for type=", kind, "; give the USRP's address")
	}
	return args, nil
}

// List finds the USRPs of the B200 family, or those that the settings describe.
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
	found, err := lib.API.find(args)
	for _, f := range found {
		listing.Devices = append(listing.Devices, hw.Device{
			ID:          f.Only("type", "driver", "addr", "resource", "serial").String(),
			Description: cmp.Or(f["product"], f["label"], f["type"]),
		})
	}
	return listing, err
}

func (a *api) find(args devargs.Args) ([]devargs.Args, error) {
	lines, err := a.strings(
		func(v *handle) int32 { return a.Find(args.String(), v) },
		func(code int32) error { return a.try("looking for USRPs", code) })
	var found []devargs.Args
	for _, line := range lines {
		f := devargs.Found(line)
		f.Default("type", args["type"])
		found = append(found, f)
	}
	return found, err
}

// Open starts the first USRP that matches the settings.
func (d Driver) Open(s hw.Settings) (hw.Radio, error) {
	if err := cmp.Or(d.Check(s), check.Tuned(s)); err != nil {
		return nil, err
	}
	s = check.Filled(s)
	args, _ := arguments(s) // Check has seen to that
	lib, err := loader.Load(s.Library)
	if err != nil {
		return nil, err
	}
	found, err := lib.API.find(args)
	if err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, notFound(args)
	}
	if serial := found[0]["serial"]; serial != "" {
		args["serial"] = serial
	}
	shapeFrames(args, stream.Frame(s))
	u := &usrp{api: lib.API}
	if code := u.api.Make(&u.handle, args.String()); code == errNoDevice {
		return nil, notFound(args)
	} else if code != 0 {
		return nil, u.api.try("opening the USRP", code)
	}
	name, _ := text(func(out []byte, n uint64) int32 { return u.api.BoardName(u.handle, 0, out, n) })
	u.name = strings.TrimSpace("USRP " + name + " " + args["serial"])
	return stream.Open(u, s)
}

// notFound lists the causes, since UHD finds nothing for any of them.
func notFound(args devargs.Args) error {
	if address := cmp.Or(args["addr"], args["mgmt_addr"]); address != "" {
		return fmt.Errorf("no USRP answers at %s; check its power and cable, that this machine is on its subnet, and that no firewall drops its UDP", address)
	}
	return fmt.Errorf("no USRP was found for %v. Plug it in, or give the address of one on the network. "+
		"If it is plugged in, its firmware image is missing (%s), or it is in use, or %s", args, installImages, check.NoPermission)
}

// shapeFrames gives a B200 USB frames of so many samples, and enough of them to ride out a stall.
func shapeFrames(args devargs.Args, samples int) {
	if args["type"] != "b200" || samples == 0 {
		return
	}
	// UHD alters a size that is no multiple of 8, or is one of a USB packet.
	const header, usbPacket = 16, 512
	size := (4*samples + header + 7) &^ 7
	if size%usbPacket == 0 {
		size += 8
	}
	for _, direction := range []string{"recv", "send"} {
		args.Default(direction+"_frame_size", strconv.Itoa(size))
		args.Default("num_"+direction+"_frames", "256")
	}
}

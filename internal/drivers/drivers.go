// Package drivers is the table of the drivers, by the names that the configuration uses.
package drivers

import (
	"github.com/rfidd/rfidd/hw"
)

var table = []struct {
	name   string
	driver hw.Driver
}{}

// Names lists the drivers.
func Names() []string {
	names := make([]string, len(table))
	for i, row := range table {
		names[i] = row.name
	}
	return names
}

// Named returns a driver, or nil.
func Named(name string) hw.Driver {
	for _, row := range table {
		if row.name == name {
			return row.driver
		}
	}
	return nil
}

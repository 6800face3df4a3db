package sqltable

import (
	"database/sql/driver"
	"errors"
	"net"

	"github.com/repokit/repokit/adapters"
)

// SpellAddresses makes a codec keep an IP field as the text of its address.
func (c *Codec) SpellAddresses() {
	c.Encode = func(v adapters.Value) driver.Value { return net.IP(v.Text()).String() }
	c.Store, c.addresses = c.Encode, true
	c.Comparable = func(v adapters.Value) bool { return isAddress(v.Text()) }
	c.Fit = func(v adapters.Value) error {
		if !isAddress(v.Text()) {
			return errors.New("it is no IP address")
		}
		return nil
	}
}

func isAddress(bytes string) bool { return len(bytes) == net.IPv4len || len(bytes) == net.IPv6len }

// fromAddress reads text for an IP field. In a column that does not spell
// addresses, an address's raw bytes are stored as text if they happen to be valid text.
func (c *Column) fromAddress(text string) (adapters.Value, bool) {
	if address := net.ParseIP(text); address != nil {
		return adapters.Bytes(address), true
	}
	return adapters.Bytes([]byte(text)), !c.addresses && (text == "" || isAddress(text))
}

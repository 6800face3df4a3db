package sqltable

import (
	"database/sql/driver"
	"errors"
	"net"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/internal/address"
)

var errNoAddress = errors.New("it is no IP address")

// SpellIP makes a codec keep a net.IP as the text of its address.
func (c *Codec) SpellIP() {
	c.Encode = func(v adapters.Value) driver.Value { return net.IP(v.Text()).String() }
	c.Store = c.Encode
	c.Comparable = func(v adapters.Value) bool { return isIP(v.Text()) }
	c.Fit = func(v adapters.Value) error {
		if !isIP(v.Text()) {
			return errNoAddress
		}
		return nil
	}
	blobs := c.Forms != nil
	c.Parse = func(stored driver.Value) (adapters.Value, error) {
		if raw, ok := stored.([]byte); ok && blobs {
			return adapters.Bytes(raw), nil
		}
		if ip := net.ParseIP(sqlconn.Text(stored)); ip != nil {
			return adapters.Bytes(ip), nil
		}
		return adapters.Value{}, errNoAddress
	}
}

func isIP(bytes string) bool { return len(bytes) == net.IPv4len || len(bytes) == net.IPv6len }

// fromIP reads text in a column that keeps a net.IP as bytes. Those are stored as text if they happen to be valid text.
func fromIP(text string) (adapters.Value, bool) {
	if ip := net.ParseIP(text); ip != nil {
		return adapters.Bytes(ip), true
	}
	return adapters.Bytes([]byte(text)), text == "" || isIP(text)
}

// SpellAddress makes a codec for text keep a netip value without the quotes of its JSON. It reads it with them too.
func (c *Codec) SpellAddress() {
	plain := func(v adapters.Value) adapters.Value { return adapters.Text(address.Unquote(v.Text())) }
	if fit := c.Fit; fit != nil {
		c.Fit = func(v adapters.Value) error { return fit(plain(v)) }
	}
	c.Encode, c.Store = func(v adapters.Value) driver.Value { return plain(v).Text() }, nil
	c.Parse = func(stored driver.Value) (adapters.Value, error) {
		text := address.Unquote(sqlconn.Text(stored))
		if address.Canonical(text) != text {
			return adapters.Value{}, errors.New("package netip spells it another way, so no filter or key would find it")
		}
		return adapters.JSON(address.Quote(text)), nil
	}
}

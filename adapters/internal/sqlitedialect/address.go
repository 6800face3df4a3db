package sqlitedialect

import (
	"database/sql/driver"
	"net"
	"slices"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// addressFunction gives a stored IP address as 16 bytes, and any other value unchanged.
const addressFunction = "repokit_address"

func addressBytes(stored driver.Value) driver.Value {
	if address := spelledAddress(stored); address != nil {
		return []byte(address)
	}
	if address := net.IP(sqlconn.Text(stored)).To16(); address != nil {
		return []byte(address)
	}
	return stored
}

func spelledAddress(stored driver.Value) net.IP {
	text, _ := stored.(string)
	return net.ParseIP(text)
}

// spellsAddresses reports whether the column has addresses as their text, or is meant to.
func (c *column) spellsAddresses() bool {
	if len(c.samples) == 0 {
		return c.affinity == text
	}
	return slices.ContainsFunc(c.samples, func(stored driver.Value) bool { return spelledAddress(stored) != nil })
}

func (c *column) addressCodec(codec sqltable.Codec) sqltable.Codec {
	call := func(operand string) string { return addressFunction + "(" + operand + ")" }
	codec.SpellIP()
	codec.Sort = sqltable.Side{Expr: call(c.ref), Via: call}
	codec.Equal = []sqltable.Side{codec.Sort}
	return codec
}

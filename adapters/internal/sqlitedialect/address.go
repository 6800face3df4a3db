package sqlitedialect

import (
	"database/sql/driver"
	"net"
	"slices"
	"strings"

	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/address"
)

// ipFunction gives a stored IP address as 16 bytes, and any other value unchanged.
const ipFunction = "repokit_ip"

func ipBytes(stored driver.Value) driver.Value {
	if ip := spelledIP(stored); ip != nil {
		return []byte(ip)
	}
	if ip := net.IP(sqlconn.Text(stored)).To16(); ip != nil {
		return []byte(ip)
	}
	return stored
}

func spelledIP(stored driver.Value) net.IP {
	text, _ := stored.(string)
	return net.ParseIP(text)
}

// spellsIP reports whether the column has addresses as their text, or is meant to.
func (c *column) spellsIP() bool {
	if len(c.samples) == 0 {
		return c.affinity == text
	}
	return slices.ContainsFunc(c.samples, func(stored driver.Value) bool { return spelledIP(stored) != nil })
}

func (c *column) ipCodec(codec sqltable.Codec) sqltable.Codec {
	call := func(operand string) string { return ipFunction + "(" + operand + ")" }
	codec.SpellIP()
	codec.Sort = sqltable.Side{Expr: call(c.ref), Via: call}
	codec.Equal = []sqltable.Side{codec.Sort}
	return codec
}

// addressFunction gives a stored netip value as bytes that sort as it does.
const addressFunction = "repokit_address"

func addressKey(stored driver.Value) driver.Value {
	if isNull(stored) {
		return nil
	}
	return append([]byte{0}, address.SortKey(sqlconn.Text(stored))...) // the driver would take no bytes for NULL
}

// addressCodec keeps a netip value as its text. In a column that has such texts
// in the quotes of JSON it writes those too. Either way, a filter finds both.
func (c *column) addressCodec(codec sqltable.Codec) sqltable.Codec {
	codec = c.textCodec(codec)
	codec.SpellAddress()
	other := func(operand string) string { return `'"' || ` + operand + ` || '"'` }
	if slices.ContainsFunc(c.samples, func(stored driver.Value) bool { return strings.HasPrefix(sqlconn.Text(stored), `"`) }) {
		codec.Encode = sqltable.EncodeText
		other = func(operand string) string { return "trim(" + operand + `, '"')` }
	}
	call := func(operand string) string { return addressFunction + "(" + operand + ")" }
	codec.Alias, codec.Sort = sqltable.Side{Expr: c.ref, Via: other}, sqltable.Side{Expr: call(c.ref), Via: call}
	return codec
}

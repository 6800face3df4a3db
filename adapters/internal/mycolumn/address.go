package mycolumn

import (
	"database/sql/driver"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/address"
)

// ipCodec keeps a net.IP as an address. It compares as the 16 bytes that a field reads.
func (c texts) ipCodec(field adapters.Column) (sqltable.Codec, bool) {
	codec := c.stringCodec(field)
	if c.isInet() {
		codec = c.printedCodec(c.fitInet, strings.ToUpper(c.DataType))
	}
	codec.SpellIP()
	spelled := codec.Fit
	codec.Sort, codec.Order, codec.Native, codec.Rough = sqltable.Side{Expr: asIPv6(c.ref()), Via: asIPv6}, nil, nil, nil
	switch c.DataType {
	case "inet6":
		codec.Encode = func(v adapters.Value) driver.Value {
			return netip.AddrFrom16([16]byte(net.IP(v.Text()).To16())).String()
		}
		codec.Store, codec.Sort = codec.Encode, codec.Equal[0]
	case "inet4":
		codec.Fit = func(v adapters.Value) error { return fit.Must(net.IP(v.Text()).To4() != nil, "it is no IPv4 address") }
		codec.Equal = []sqltable.Side{codec.Sort}
	default:
		codec.Fit = fit.All(spelled, func(v adapters.Value) error { return c.fitLength(adapters.Text(net.IP(v.Text()).String())) })
		codec.Equal = []sqltable.Side{codec.Sort}
	}
	return codec, c.isText() || c.isInet()
}

// addressBytes returns the 4 or 16 bytes of the address that a text spells, or NULL.
func addressBytes(text string) string {
	return fmt.Sprintf("CASE WHEN IS_IPV4(%[1]s) OR IS_IPV6(%[1]s) THEN INET6_ATON(%[1]s) END", text)
}

func asIPv6(operand string) string {
	return "RIGHT(CONCAT(x'00000000000000000000ffff', " + addressBytes(cast(operand, textType)) + "), 16)"
}

// addressCodec keeps a netip.Addr or a netip.Prefix.
func (c texts) addressCodec(field adapters.Column) (sqltable.Codec, bool) {
	order := func(operand string) string { return addressOrder(operand, field.Prefix) }
	if c.isInet() {
		codec := c.printedCodec(c.fitAddress, strings.ToUpper(c.DataType))
		codec.SpellAddress()
		codec.Parse = func(stored driver.Value) (adapters.Value, error) {
			return adapters.JSON(address.Quote(address.Canonical(sqlconn.Text(stored)))), nil
		}
		codec.Sort, codec.Wide = codec.Equal[0], sqltable.Side{Expr: order(c.ref()), Via: order}
		codec.Comparable, codec.Native = fit.Passes(codec.Fit), nil
		return codec, !field.Prefix
	}
	codec := c.stringCodec(field)
	codec.SpellAddress()
	codec.Sort, codec.Order, codec.Native = sqltable.Side{Expr: order(c.ref()), Via: order}, nil, nil
	codec.Wide, codec.Alias = codec.Sort, codec.Equal[0]
	codec.Alias.Via = func(operand string) string { return codec.Equal[0].Operand(`CONCAT('"', ` + operand + `, '"')`) }
	return codec, c.isString()
}

// addressOrder returns bytes that sort as package netip orders the value that a text spells, in quotes or not.
// It works on hexadecimal digits, since MariaDB cannot mask bytes.
func addressOrder(operand string, prefix bool) string {
	text := `TRIM('"' FROM ` + cast(operand, textType) + ")"
	key := "CONCAT(LENGTH(%[1]s) > 8, %[1]s, SUBSTRING(%[2]s, CHAR_LENGTH(SUBSTRING_INDEX(%[2]s, '%%', 1)) + 1))"
	end := "'%'"
	if prefix {
		const length = "CAST(SUBSTRING_INDEX(%[2]s, '/', -1) AS SIGNED)"
		const partial = "HEX(ASCII(UNHEX(SUBSTRING(%[1]s, " + length + " DIV 4 + 1, 1))) & (240 >> " + length + " %% 4))"
		key, end = "CONCAT(LENGTH(%[1]s) > 8, RPAD(CONCAT(LEFT(%[1]s, "+length+" DIV 4), "+partial+"), 32, '0'), 100 + "+length+", %[1]s)", "'/'"
	}
	digits := "HEX(" + addressBytes("SUBSTRING_INDEX("+text+", "+end+", 1)") + ")"
	return fmt.Sprintf("LEFT(CAST(CASE WHEN %[1]s IS NULL THEN %[2]s ELSE "+key+" END AS BINARY), %[3]d)", digits, text, sortedPart)
}

// fitAddress accepts an address of the column's version.
func (c texts) fitAddress(v adapters.Value) error {
	addr, err := netip.ParseAddr(v.Text())
	return fit.Must(err == nil && addr.Zone() == "" && addr.Is4() == (c.DataType == "inet4"), "it is the zero value, has a zone, or is of the other IP version")
}

// fitInet accepts an address as the server prints it. Unlike Go, the server
// shortens a single group of zeros, and prints the end in IPv4's form if the first 96 bits are zero.
func (c texts) fitInet(v adapters.Value) error {
	if err := c.fitAddress(v); err != nil {
		return err
	}
	addr := netip.MustParseAddr(v.Text())
	text := addr.String()
	if b := addr.As16(); addr.Is6() && [12]byte(b[:12]) == [12]byte{} && b[12]|b[13] != 0 {
		text = "::" + netip.AddrFrom4([4]byte(b[12:])).String()
	} else if at := zeroGroup.FindStringIndex(text); at != nil && !strings.Contains(text, "::") {
		text = text[:at[0]] + "::" + text[at[1]:]
	}
	return fit.Must(text == v.Text(), "it is not an address as the server prints it")
}

var zeroGroup = regexp.MustCompile(`(^|:)0(:|$)`)

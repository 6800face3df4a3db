package pgcolumn

import (
	"database/sql/driver"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/fit"
	"github.com/repokit/repokit/adapters/internal/sqlconn"
	"github.com/repokit/repokit/adapters/internal/sqltable"
	"github.com/repokit/repokit/internal/address"
)

// ipCodec keeps a net.IP as an address, unless the column is for bytes.
func (c *Column) ipCodec(field adapters.Column) (sqltable.Codec, bool) {
	codec := c.textCodec(field)
	if c.Type == "bytea" {
		return codec, true
	}
	codec.SpellIP()
	codec.Sort = sqltable.Side{Expr: asIPv6(c.Ref), Via: asIPv6}
	codec.Equal = []sqltable.Side{codec.Sort}
	if c.Type != "inet" && c.Type != "cidr" {
		codec.Sort.Expr = asIPv6(c.Ref + "::text") // which drops the padding of a char(n)
		codec.Equal[0] = codec.Sort
		return codec, c.isText()
	}
	codec.Read = "abbrev(" + c.Ref + "::inet)"
	codec.Equal, codec.Alias = []sqltable.Side{comparedAs(c.Ref, "inet")}, sqltable.Side{Expr: c.Ref, Via: asIPv6}
	return codec, true
}

// addressCodec keeps a netip.Addr or a netip.Prefix.
func (c *Column) addressCodec(field adapters.Column) (sqltable.Codec, bool) {
	if c.Type == "inet" || c.Type == "cidr" {
		return c.inetCodec(field.Prefix), true
	}
	codec := c.textCodec(field)
	codec.Sort = sqltable.Side{Expr: addressOrder(codec.Text), Via: addressOrder}
	codec.Comparable, codec.Charset = nil, nil
	switch {
	case c.isText():
		codec.SpellAddress()
		codec.Alias = sqltable.Side{Expr: codec.Equal[0].Expr, Via: func(operand string) string { return codec.Equal[0].Operand("to_json(" + operand + ")::text") }}
	case c.Type == "bytea":
		codec.Sort.Via = func(operand string) string { return addressOrder("convert_from(" + operand + ", 'UTF8')") }
	}
	return codec, c.keepsJSON()
}

// addressOrder returns bytes that sort as package netip orders the value that a text spells, in quotes or not.
func addressOrder(text string) string {
	plain := "btrim(" + text + `, '"')`
	return fmt.Sprintf("CASE WHEN %[1]s ~ '^[0-9a-f]*[.:][0-9a-f.:]+(/[0-9]+|%%.*)?$' THEN "+
		"overlay(inet_send(network(%[2]s)::inet) PLACING '' FROM 2 FOR 3) || inet_send(%[2]s) || convert_to(split_part(%[1]s, '%%', 2), 'UTF8') "+
		"ELSE convert_to(%[1]s, 'UTF8') END", plain, "split_part("+plain+", '%', 1)::inet")
}

// inetCodec keeps a netip value in an inet or a cidr, which the server orders as package netip does.
func (c *Column) inetCodec(prefix bool) sqltable.Codec {
	codec := sqltable.Plain(c.Ref, "inet", nil)
	if codec.Read = "abbrev(" + c.Ref + "::inet)"; prefix {
		codec.Read = c.Ref + "::text"
	}
	isInet := func(text string) bool { return text != "" && !strings.Contains(text, "%") }
	codec.Fit = func(v adapters.Value) error {
		if network, err := netip.ParsePrefix(v.Text()); err == nil && c.Type == "cidr" {
			return fit.Must(network == network.Masked(), "it has bits set beyond its length")
		}
		return fit.Must(isInet(v.Text()), "it is the zero value, or has a zone; for NULL use a pointer")
	}
	codec.SpellAddress()
	codec.Parse = func(stored driver.Value) (adapters.Value, error) {
		return adapters.JSON(address.Quote(address.Canonical(sqlconn.Text(stored)))), nil
	}
	codec.Comparable = func(v adapters.Value) bool { return isInet(address.Unquote(v.Text())) }
	codec.Wide = sqltable.Side{Expr: addressOrder(codec.Read), Via: addressOrder}
	return codec
}

// macLengths holds the number of bytes in each type of hardware address.
var macLengths = map[string]int{"macaddr": 6, "macaddr8": 8}

// macCodec keeps a net.HardwareAddr, which the server orders by its bytes.
func (c *Column) macCodec() sqltable.Codec {
	codec := sqltable.Plain(c.Ref, c.Type, func(v adapters.Value) driver.Value { return net.HardwareAddr(v.Text()).String() })
	length := macLengths[c.Type]
	otherwise := fmt.Sprintf("it is not a net.HardwareAddr of %d bytes", length)
	codec.Valid = func(v adapters.Value) error { return fit.Must(len(v.Text()) == length, otherwise) }
	codec.Read, codec.Fit, codec.Comparable = c.Ref+"::text", codec.Valid, fit.Passes(codec.Valid)
	codec.Parse = func(stored driver.Value) (adapters.Value, error) { return readMAC(sqlconn.Text(stored)) }
	return codec
}

func readMAC(text string) (adapters.Value, error) {
	mac, err := net.ParseMAC(text)
	return adapters.Bytes(mac), err
}

// asIPv6 maps an IPv4 address into IPv6, so that addresses compare as the 16 bytes that a field holds.
func asIPv6(operand string) string {
	return fmt.Sprintf("CASE family(%[1]s::inet) WHEN 4 THEN ('::ffff:' || host(%[1]s::inet))::inet ELSE %[1]s::inet END", operand)
}

// printAddress spells an address as the server does. Unlike Go, the server prints
// the end of an address in IPv4's form if its first 96 bits are zero.
func printAddress(addr netip.Addr) string {
	if b := addr.As16(); addr.Is6() && [12]byte(b[:12]) == [12]byte{} && b[12]|b[13] != 0 {
		return "::" + netip.AddrFrom4([4]byte(b[12:])).String()
	}
	return addr.WithZone("").String()
}

func printPrefix(prefix netip.Prefix) string {
	return printAddress(prefix.Addr()) + "/" + strconv.Itoa(prefix.Bits())
}

func fitInet(v adapters.Value) error {
	const otherwise = "it is not an address as the server prints it"
	if addr, err := netip.ParseAddr(v.Text()); err == nil {
		return fit.Must(printAddress(addr) == v.Text(), otherwise)
	}
	prefix, err := netip.ParsePrefix(v.Text())
	return fit.Must(err == nil && !prefix.IsSingleIP() && printPrefix(prefix) == v.Text(), otherwise)
}

func fitCIDR(v adapters.Value) error {
	prefix, err := netip.ParsePrefix(v.Text())
	return fit.Must(err == nil && printPrefix(prefix.Masked()) == v.Text(), "it is not a network as the server prints it")
}

package pgcolumn

import (
	"fmt"
	"net/netip"
	"strconv"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/internal/sqltable"
)

// addressCodec keeps an IP field as an address, unless the column is for bytes.
func (c *Column) addressCodec(field adapters.Column) (sqltable.Codec, bool) {
	codec := c.textCodec(field)
	if c.Type == "bytea" {
		return codec, true
	}
	codec.SpellAddresses()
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

// asIPv6 maps an IPv4 address into IPv6, so that addresses compare as the 16 bytes that a field holds.
func asIPv6(operand string) string {
	return fmt.Sprintf("CASE family(%[1]s::inet) WHEN 4 THEN ('::ffff:' || host(%[1]s::inet))::inet ELSE %[1]s::inet END", operand)
}

// printAddress spells an address as the server does. Unlike Go, the server prints
// the end of an address in IPv4's form if its first 96 bits are zero.
func printAddress(address netip.Addr) string {
	if b := address.As16(); address.Is6() && [12]byte(b[:12]) == [12]byte{} && b[12]|b[13] != 0 {
		return "::" + netip.AddrFrom4([4]byte(b[12:])).String()
	}
	return address.WithZone("").String()
}

func printPrefix(prefix netip.Prefix) string {
	return printAddress(prefix.Addr()) + "/" + strconv.Itoa(prefix.Bits())
}

func fitInet(v adapters.Value) error {
	const otherwise = "it is not an address as the server prints it"
	if address, err := netip.ParseAddr(v.Text()); err == nil {
		return must(printAddress(address) == v.Text(), otherwise)
	}
	prefix, err := netip.ParsePrefix(v.Text())
	return must(err == nil && !prefix.IsSingleIP() && printPrefix(prefix) == v.Text(), otherwise)
}

func fitCIDR(v adapters.Value) error {
	prefix, err := netip.ParsePrefix(v.Text())
	return must(err == nil && printPrefix(prefix.Masked()) == v.Text(), "it is not a network as the server prints it")
}

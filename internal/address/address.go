// Package address holds the rules for the values of netip.Addr and netip.Prefix
// fields. A record has such a value as a JSON string, which is empty for the zero one.
package address

import (
	"bytes"
	"encoding/json"
	"net/netip"
	"strings"
)

// Unquote returns the text of a JSON string, and any other text as it is.
func Unquote(text string) string {
	var plain string
	if !strings.HasPrefix(text, `"`) || json.Unmarshal([]byte(text), &plain) != nil {
		return text
	}
	return plain
}

// Quote returns a text as a JSON string.
func Quote(text string) string {
	var quoted strings.Builder
	encoder := json.NewEncoder(&quoted)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(text) // any string can be encoded
	return strings.TrimSuffix(quoted.String(), "\n")
}

// Canonical spells an address or a prefix as package netip does. It returns any other text as it is.
func Canonical(text string) string {
	if prefix, err := netip.ParsePrefix(text); err == nil {
		return prefix.String()
	}
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.String()
	}
	return text
}

// SortKey returns bytes that sort as the Compare methods of package netip do. The text may be quoted.
func SortKey(text string) []byte {
	text = Unquote(text)
	addr, err := netip.ParseAddr(text)
	prefix := netip.PrefixFrom(addr, addr.BitLen())
	if err != nil {
		if prefix, err = netip.ParsePrefix(text); err != nil {
			return []byte(text)
		}
	}
	network := prefix.Masked().Addr().AsSlice()
	key := append([]byte{byte(len(network))}, network...)
	key = append(append(key, byte(prefix.Bits())), prefix.Addr().AsSlice()...)
	return append(key, addr.Zone()...)
}

// Compare orders two addresses or two prefixes, and returns -1, 0 or +1.
func Compare(a, b string) int { return bytes.Compare(SortKey(a), SortKey(b)) }

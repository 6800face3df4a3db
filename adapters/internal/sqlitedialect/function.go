package sqlitedialect

import (
	"errors"
	"math"
)

// RegisterFunctions gives a connection the functions that the adapter's statements
// call. No table or index refers to one, so that other programs can use the file.
func RegisterFunctions(register func(name string, function any, pure bool) error) error {
	return errors.Join(
		register(timeFunction, canonicalTime, true),
		register(floatFunction, func(bits int64) float64 { return math.Float64frombits(uint64(bits)) }, true),
		register(decimalFunction, decimalKey, true),
		register(ipFunction, ipBytes, true),
		register(addressFunction, addressKey, true),
		register(utf8Function, utf8Bytes, true),
		register(eqFoldFunction, eqFold, true),
		register(containsFoldFunction, containsFold, true),
		register(hasFunction, has, true),
	)
}

// isNull reports whether a function's argument is NULL, which the driver gives as nil bytes.
func isNull(argument any) bool {
	b, ok := argument.([]byte)
	return ok && b == nil
}

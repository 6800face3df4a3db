package record

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/repokit/repokit/adapters"
	"github.com/repokit/repokit/adapters/json/internal/syntax"
)

// decodeInt reads a whole number exactly, also if it is spelt as 12.0 or 1.2e1.
func decodeInt(raw string) (adapters.Value, error) {
	const maxZeros = 18 // in 64 bits
	if n, err := strconv.ParseInt(raw, 10, 64); err == nil {
		return adapters.Int(n), nil
	}
	switch exact := syntax.ParseDecimal(raw); {
	case exact.Digits == "":
		return adapters.Int(0), nil
	case exact.Exponent < 0:
		return adapters.Value{}, fmt.Errorf("found %.40s, which is not a whole number", raw)
	case exact.Exponent <= maxZeros:
		if n, err := strconv.ParseInt(exact.Digits+strings.Repeat("0", int(exact.Exponent)), 10, 64); err == nil {
			return adapters.Int(n), nil
		}
	}
	return adapters.Value{}, fmt.Errorf("found %.40s, which is out of range", raw)
}

// decodeFloat reads the nearest float, unless that is infinite, zero in place
// of a small number, or another whole number than the one written. A float32
// must be the number written, or print as it.
func decodeFloat(raw string, bits int) (adapters.Value, error) {
	const alwaysExact = 1 << 24
	f, err := strconv.ParseFloat(raw, bits)
	if err != nil || f == 0 && syntax.ParseDecimal(raw).Digits != "" {
		return adapters.Value{}, fmt.Errorf("found %.40s, which is out of range", raw)
	}
	if bits == 32 && !spellsSingle(raw, f) || math.Abs(f) >= alwaysExact && !strings.ContainsAny(raw, ".eE") &&
		raw != strconv.FormatFloat(f, 'f', -1, bits) && raw != strconv.FormatFloat(f, 'f', 0, 64) {
		return adapters.Value{}, fmt.Errorf("found %.40s, which has more digits than the field holds", raw)
	}
	return adapters.Float(f), nil
}

func spellsSingle(raw string, single float64) bool {
	double, err := strconv.ParseFloat(raw, 64)
	return err == nil && double == single || syntax.ParseDecimal(raw) == syntax.ParseDecimal(strconv.FormatFloat(single, 'e', -1, 32))
}

// appendFloat appends the shortest spelling that reads back as f.
func appendFloat(dst []byte, f float64, bits int) ([]byte, error) {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return nil, errors.New("the number is not finite")
	}
	if size := math.Abs(f); size != 0 && (size < 1e-6 || size >= 1e21) {
		return strconv.AppendFloat(dst, f, 'e', -1, bits), nil
	}
	return strconv.AppendFloat(dst, f, 'f', -1, bits), nil
}

func floatBits(c *adapters.Column) int {
	if c.Float32 {
		return 32
	}
	return 64
}

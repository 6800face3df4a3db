package sqltable

import (
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func FuzzUTCIsReadAsPackageTimeReadsIt(f *testing.F) {
	for _, seed := range []string{
		"2024-02-29 23:59:59", "2023-02-29 00:00:00", "2024-04-31 00:00:00", "2024-13-01 00:00:00", "2024-01-00 00:00:00",
		"2024-01-01 24:00:00", "2024-01-01 00:60:00", "2024-01-01 00:00:60", "0000-01-01 00:00:00.000000001", "9999-12-31 23:59:59.5",
		"2024-01-01 00:00:00.", "2024-01-01 00:00:00.1234567891", "2024-01-01 00:00:00.5Z", "2024-01-01 00:00:00+01", "2024-01-99 00:00:00",
		"-024-01-01 00:00:00", "2024-01-01 0x:00:00",
	} {
		f.Add(seed)
	}
	spelling := regexp.MustCompile(`^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d{1,9})?$`)
	f.Fuzz(func(t *testing.T, s string) {
		got, ok := parseUTC(s)
		want, err := time.Parse(time.DateTime, s)
		require.Equal(t, err == nil && spelling.MatchString(s), ok)
		if ok {
			require.Equal(t, want, got)
		}
	})
}

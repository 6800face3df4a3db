package json

import (
	"bytes"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

func benchKey(i int) string { return fmt.Sprintf("account-%07d", i) }

// filled returns a folder with that many accounts, of about 110 bytes each.
func filled(b *testing.B, records int) folder {
	rows := make([]string, records)
	for i := range rows {
		rows[i] = fmt.Sprintf("  {\n    \"id\": %q,\n    \"owner\": \"Owner Number %d\",\n    \"balance\": %d,\n    \"version\": 1\n  }", benchKey(i), i, i)
	}
	return folderOf(b, map[string]string{"account.json": "[\n" + strings.Join(rows, ",\n") + "\n]\n"})
}

func eachSize(b *testing.B, sizes []int, run func(b *testing.B, records int)) {
	for _, records := range sizes {
		b.Run(strconv.Itoa(records), func(b *testing.B) { run(b, records) })
	}
}

// BenchmarkDurableWrite takes turns between checked updates and bare appends of
// as many bytes with a sync, and reports the ratio as x-append. The time includes
// the folds that fall due; -benchtime=100000x has some at both sizes.
func BenchmarkDurableWrite(b *testing.B) {
	eachSize(b, []int{1_000, 100_000}, func(b *testing.B, records int) {
		const turn = 100
		f := filled(b, records)
		counter := &foldCounter{}
		store := f.open(b, onDisk(counter))
		accounts := accountsOf(b, store)
		all, err := load[account, string](b.Context(), store)
		require.NoError(b, err)
		require.NoError(b, accounts.Update(b.Context(), all[0]))
		_, entry, _ := bytes.Cut([]byte(f.read(b, "account.journal")), []byte("\n"))
		bare, err := os.OpenFile(f.path("bare"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
		require.NoError(b, err)
		defer func() { require.NoError(b, bare.Close()) }()

		var writing, appending time.Duration
		for done := 0; done < b.N; done += turn {
			count, start := min(turn, b.N-done), time.Now()
			for i := range count {
				next := all[(done+i)*7919%records]
				next.Balance++
				if err := accounts.Update(b.Context(), next); err != nil {
					b.Fatal(err)
				}
			}
			middle := time.Now()
			for range count {
				if _, err := bare.Write(entry); err != nil || bare.Sync() != nil {
					b.Fatal("the bare append failed")
				}
			}
			writing, appending = writing+middle.Sub(start), appending+time.Since(middle)
		}
		b.ReportMetric(float64(writing)/float64(b.N), "ns/op")
		b.ReportMetric(float64(appending)/float64(b.N), "ns/append")
		b.ReportMetric(float64(writing)/float64(appending), "x-append")
		b.ReportMetric(float64(counter.folds), "folds")
	})
}

type foldCounter struct {
	osDisk
	folds int
}

func (c *foldCounter) rename(from, to string) error {
	if strings.HasSuffix(to, fileSuffix) {
		c.folds++
	}
	return c.osDisk.rename(from, to)
}

// BenchmarkContendedWrite has ten stores write at once, as ten processes would,
// and reports the mean and the longest call.
func BenchmarkContendedWrite(b *testing.B) {
	const writers = 10
	f := filled(b, 1_000)
	var left atomic.Int64
	left.Store(int64(b.N))
	var calls [writers][]time.Duration
	var group errgroup.Group
	for writer := range writers {
		accounts := accountsOf(b, f.open(b))
		group.Go(func() error {
			for left.Add(-1) >= 0 {
				start := time.Now()
				if err := accounts.Upsert(b.Context(), &account{ID: benchKey(writer)}); err != nil {
					return err
				}
				calls[writer] = append(calls[writer], time.Since(start))
			}
			return nil
		})
	}
	require.NoError(b, group.Wait())
	var total, longest time.Duration
	for _, call := range slices.Concat(calls[:]...) {
		total, longest = total+call, max(longest, call)
	}
	b.ReportMetric(total.Seconds()*1000/float64(b.N), "ms-mean")
	b.ReportMetric(longest.Seconds()*1000, "ms-longest")
}

// BenchmarkGet reports, on Linux, the bytes that the process reads for each get.
func BenchmarkGet(b *testing.B) {
	eachSize(b, []int{1_000, 100_000}, func(b *testing.B, records int) {
		f := filled(b, records)
		store := f.open(b)
		accounts, key := accountsOf(b, store), benchKey(records/2)
		setBalance(b, store, key, 1)
		settle(b, f, store)
		before, counted := bytesRead()
		b.ReportAllocs()
		for b.Loop() {
			if _, err := accounts.Get(b.Context(), key); err != nil {
				b.Fatal(err)
			}
		}
		if after, _ := bytesRead(); counted {
			b.ReportMetric(float64((after-before)/b.N), "B-read/op")
		}
	})
}

func bytesRead() (count int, ok bool) {
	stats, _ := os.ReadFile("/proc/self/io")
	_, err := fmt.Sscanf(string(stats), "rchar: %d", &count)
	return count, err == nil
}

// BenchmarkOpen reports all that opening allocates, which bounds its peak, over the file's size.
func BenchmarkOpen(b *testing.B) {
	eachSize(b, []int{10_000, 100_000, 1_000_000}, func(b *testing.B, records int) {
		f := filled(b, records)
		size := len(f.read(b, "account.json"))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for b.Loop() {
			store := f.open(b)
			accountsOf(b, store)
			require.NoError(b, store.Close())
		}
		runtime.ReadMemStats(&after)
		b.ReportMetric(float64(b.Elapsed())/float64(b.N*records), "ns/record")
		b.ReportMetric(float64(after.TotalAlloc-before.TotalAlloc)/float64(b.N*size), "x-file")
	})
}

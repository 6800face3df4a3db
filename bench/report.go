package main

import (
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
)

func printSetup(out io.Writer, cfg config) {
	durability := "`synchronous_commit=off`, `synchronous=NORMAL` and MySQL as its heading says"
	if cfg.durable {
		durability = "every commit synced"
	}
	fmt.Fprintf(out, `# Benchmarks

%s on %s/%s, %d cores, with %s.
The table has %d rows of 7 columns and one secondary index. A batch is %d rows.
Transfers are %d goroutines on %d rows. In the checked update batch only repokit locks its rows in key order first.
Times are medians of %d shuffled rounds, over the floor's in the same round; peers run in one round out of %d.
`, runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), durability,
		cfg.rows, cfg.batch, workers, hotRows, cfg.rounds, peerEvery)
	if cfg.rounds < 6 {
		fmt.Fprintln(out, "\n**Too few rounds: the times below, and their verdicts, mean nothing.**")
	}
}

func printComparisons(out io.Writer, backendName, kind string, results []comparison) {
	if len(results) == 0 {
		return
	}
	row := func(label string, cell func(comparison) string) []string {
		return append([]string{label}, each(results, cell)...)
	}
	var times, allocations, verdicts [][]string
	for i, l := range results[0].lanes {
		allocations = append(allocations, row(l.name, func(c comparison) string {
			spent := medianCost(c.lanes[i].costs)
			return fmt.Sprintf("%.0f (%.1f kB)", spent.allocations, spent.bytes/1e3)
		}))
		if l.name == floor {
			times = append(times, row("floor, one call", func(c comparison) string { return micros(medianCost(c.lanes[i].costs).seconds) }))
			continue
		}
		times = append(times, row(l.name, func(c comparison) string { return fmt.Sprintf("%.2f", median(c.lanes[i].ratios)) }))
		if l.name != subject {
			continue
		}
		verdicts = [][]string{
			row("repokit, 95% interval", func(c comparison) string {
				low, high := interval(c.lanes[i].ratios)
				return fmt.Sprintf("%.2f to %.2f", low, high)
			}),
			row("target", func(c comparison) string {
				target := c.workload.targets[backendName]
				if kind == cancellable {
					target = 1
				}
				return atMost(median(c.lanes[i].ratios), target)
			}),
			row("GORM over repokit", func(c comparison) string { return c.leadOverGORM(c.lanes[i], backendName) }),
			row("faster than repokit", func(c comparison) string { return c.peersAhead(c.lanes[i]) }),
		}
	}
	header := row("", func(c comparison) string { return c.workload.title })
	printTable(out, "Time over the floor's, "+kind+" context", header, append(times, verdicts...))
	printTable(out, "Allocations of one call, "+kind+" context", header, allocations)
}

// minBatchLead is how many times as fast as GORM a batch of checked updates is to be on a server.
const minBatchLead = 5

func (c comparison) leadOverGORM(of *lane, backendName string) string {
	i := slices.IndexFunc(c.lanes, func(l *lane) bool { return l.name == "gorm" })
	if i < 0 {
		return ""
	}
	lead := median(c.lanes[i].ratios) / median(of.ratios)
	if c.workload.name == "update-batch" && slices.Contains(servers, backendName) {
		return fmt.Sprintf("%.2f, %s", lead, atLeast(lead, minBatchLead))
	}
	return fmt.Sprintf("%.2f", lead)
}

func (c comparison) peersAhead(of *lane) string {
	var ahead []string
	for _, l := range c.lanes[1:] {
		if median(l.ratios) < median(of.ratios) {
			ahead = append(ahead, l.name)
		}
	}
	if ahead == nil {
		return "no peer"
	}
	return strings.Join(ahead, ", ")
}

func printTable(out io.Writer, title string, header []string, rows [][]string) {
	if len(rows) == 0 {
		return
	}
	fmt.Fprintf(out, "\n### %s\n\n| %s |\n|%s\n", title, strings.Join(header, " | "), strings.Repeat("---|", len(header)))
	for _, row := range rows {
		fmt.Fprintf(out, "| %s |\n", strings.Join(row, " | "))
	}
}

func atMost(figure, target float64) string {
	return verdict(fmt.Sprintf("≤ %g", target), figure <= target)
}

func atLeast(figure, target float64) string {
	return verdict(fmt.Sprintf("≥ %g", target), figure >= target)
}

func verdict(target string, met bool) string {
	if met {
		return target + ": met"
	}
	return target + ": **missed**"
}

func micros(seconds float64) string { return fmt.Sprintf("%.1f µs", seconds*1e6) }

// Bench times repokit beside GORM, Bun, sqlx, pgx and a floor of hand-written
// database/sql code, and prints Markdown. `make bench` runs it on servers of its
// own; by hand, it works in a new schema of REPOKIT_POSTGRES_URL and a new database of REPOKIT_MYSQL_URL.
//
//	go -C bench run . -backends sqlite -workloads get,update -contenders repokit
//
// A missed target is reported. Only a wrong result makes the run fail.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"maps"
	"os"
	"os/signal"
	"runtime/pprof"
	"slices"
	"strings"
	"syscall"
	"time"
)

type config struct {
	backends, workloads, contenders, contexts []string
	durable                                   bool
	profile                                   string
	tiny                                      bool

	base  string        // another build of this program, to compare with
	time  time.Duration // for that comparison
	turns bool          // this is one side of such a comparison

	partner   bool          // this is the second process of a contest
	crowdTime time.Duration // of one sample of concurrent transactions

	rounds  int   // of each comparison
	warmups int   // samples that are thrown away first
	rows    int   // in the table
	batch   int   // operations in a batch, and rows in a read
	calls   int   // single calls in a sample
	scales  []int // sizes for scaling; the last two are also streamed
}

// A study measures repokit alone, and returns rows for its table.
type study struct {
	name, title string
	header      []string
	run         func(context.Context, config, *backend) ([][]string, error)
	only        []string // the backends that it is about, if not all
	// share is its time in a comparison with another build, where a workload has 2. It is 0 if it takes no part.
	share float64
}

var studies = []study{
	tripsStudy, bestEffortStudy, lockWaitStudy, scalingStudy, streamStudy,
	sideBySideStudy, questionStudy, lockOrderStudy, manyQuestionsStudy,
}

func main() {
	log.SetFlags(log.Ltime)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	cfg, err := parseFlags(os.Args[1:])
	switch {
	case err != nil:
	case cfg.base != "":
		err = versus(ctx, cfg, os.Stdout)
	case cfg.partner:
		err = bePartner(ctx, os.Stdin, os.Stdout)
	case cfg.turns:
		err = (&turns{in: os.Stdin, out: os.Stdout}).run(ctx, cfg)
	default:
		err = run(ctx, cfg, os.Stdout)
	}
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func parseFlags(args []string) (config, error) {
	cfg := config{warmups: 3, rows: 20_000, batch: 1000, calls: 240, scales: []int{10_000, 100_000, 1_000_000}, crowdTime: 300 * time.Millisecond}
	flags := flag.NewFlagSet("bench", flag.ExitOnError)
	choose(flags, &cfg.backends, "backends", slices.Sorted(maps.Keys(backends))...)
	choose(flags, &cfg.contexts, "contexts", background, cancellable)
	choose(flags, &cfg.contenders, "contenders", each(entrants, func(e entrant) string { return e.name })...)
	choose(flags, &cfg.workloads, "workloads", slices.Concat(
		each(workloads, func(w workload) string { return w.name }),
		each(studies, func(s study) string { return s.name }))...)
	flags.IntVar(&cfg.rounds, "rounds", 160, "rounds of each comparison")
	flags.BoolVar(&cfg.durable, "durable", false, "sync every commit, which mostly measures the disk")
	flags.StringVar(&cfg.profile, "cpuprofile", "", "write a CPU profile to this `file`; see it with pprof -tagfocus timed=repokit")
	flags.BoolVar(&cfg.tiny, "tiny", false, "run everything once at a tiny size, to see that it works")
	flags.StringVar(&cfg.base, "base", "", "compare repokit with that in this `program`, another build; see make bench-compare")
	flags.DurationVar(&cfg.time, "time", 5*time.Minute, "how long to compare with -base")
	flags.BoolVar(&cfg.turns, "turns", false, "be one side of a comparison with -base")
	flags.BoolVar(&cfg.partner, "partner", false, "be the second process of the lock-order workload")
	if err := flags.Parse(args); err != nil {
		return cfg, err
	}
	if flags.NArg() > 0 || cfg.rounds < 1 {
		return cfg, errors.New("bench takes only flags, and at least one round; see -help")
	}
	if cfg.turns {
		cfg.shorten()
	}
	if cfg.tiny {
		cfg.time, cfg.crowdTime = 0, 20*time.Millisecond
		cfg.rounds, cfg.warmups, cfg.rows, cfg.batch, cfg.calls = 1, 0, 400, 120, 16
		cfg.scales = []int{200, 400, 2000}
	}
	return cfg, nil
}

// shorten makes a study's samples small, because a comparison needs many pairs of them.
func (cfg *config) shorten() {
	if slices.ContainsFunc(studies, func(s study) bool { return slices.Contains(cfg.workloads, s.name) }) {
		cfg.rounds, cfg.calls, cfg.scales = 16, 30, []int{10_000, 30_000}
	}
}

// choose defines a flag that picks some of the choices. The default is all.
func choose(flags *flag.FlagSet, picked *[]string, name string, choices ...string) {
	*picked = choices
	all := strings.Join(choices, ",")
	flags.Func(name, "a `list` out of "+all+" (default all)", func(list string) error {
		*picked = strings.Split(list, ",")
		for _, choice := range *picked {
			if !slices.Contains(choices, choice) {
				return fmt.Errorf("%q is not one of %s", choice, all)
			}
		}
		return nil
	})
}

func run(ctx context.Context, cfg config, out io.Writer) (err error) {
	if cfg.profile != "" {
		file, createErr := os.Create(cfg.profile)
		if createErr != nil {
			return createErr
		}
		defer closeInto(&err, file)
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
	}
	printSetup(out, cfg)
	for _, name := range cfg.backends {
		if err := runBackend(ctx, cfg, name, out); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func runBackend(ctx context.Context, cfg config, name string, out io.Writer) (err error) {
	b, err := backends[name](ctx, cfg.durable)
	if err != nil {
		return err
	}
	defer closeInto(&err, b)
	fmt.Fprintf(out, "\n## %s\n", b.title)

	for _, kind := range cfg.contexts {
		var results []comparison
		for _, w := range workloads {
			if !slices.Contains(cfg.workloads, w.name) {
				continue
			}
			log.Printf("%s: %s, %s context", name, w.name, kind)
			result, err := compare(ctx, cfg, b, w, kind)
			if err != nil {
				return fmt.Errorf("%s: %w", w.name, err)
			}
			results = append(results, result)
		}
		printComparisons(out, name, kind, results)
	}
	for _, s := range studies {
		if !slices.Contains(cfg.workloads, s.name) || s.only != nil && !slices.Contains(s.only, name) {
			continue
		}
		log.Printf("%s: %s", name, s.name)
		rows, err := s.run(ctx, cfg, b)
		if err != nil {
			return fmt.Errorf("%s: %w", s.name, err)
		}
		printTable(out, s.title, s.header, rows)
	}
	return nil
}

func closeInto(err *error, c io.Closer) { *err = errors.Join(*err, c.Close()) }

func each[T, U any](items []T, f func(T) U) []U {
	results := make([]U, len(items))
	for i, item := range items {
		results[i] = f(item)
	}
	return results
}

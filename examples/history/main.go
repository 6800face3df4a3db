// History starts several processes that append to one document's history with
// Mutate. Every call that returned nil is in the history exactly once, and the
// token counts them.
//
//	go run ./examples/history [-store URL]
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/repokit/repokit"
	_ "github.com/repokit/repokit/adapters/json"
	_ "github.com/repokit/repokit/adapters/mysql"
	_ "github.com/repokit/repokit/adapters/postgres"
	_ "github.com/repokit/repokit/adapters/sqlite"
	"github.com/repokit/repokit/contracts"
)

// Document is the state that the processes share.
type Document struct {
	ID      string
	History []string
	Version int64 `concurrency:"token"`
}

type documents = contracts.Repository[Document, string]

const (
	writers = 4
	appends = 25 // by each writer

	// A writer gets its orders in the environment, where other users cannot see a password.
	urlVariable, keyVariable = "HISTORY_STORE", "HISTORY_KEY"
)

// write is what each process does. It prints the entries that were stored.
func write(ctx context.Context, docs documents) error {
	for i := range appends {
		entry := fmt.Sprintf("%d/%d", os.Getpid(), i)
		// If another process gets in between the read and the write, Mutate starts over.
		_, err := docs.Mutate(ctx, os.Getenv(keyVariable), func(doc *Document) error {
			doc.History = append(doc.History, entry)
			return nil
		})
		if conflict, lost := errors.AsType[*contracts.ConflictError](err); lost {
			log.Printf("gave up on %s: %v", entry, conflict) // repokit.WithAttempts allows more tries
			continue
		}
		if err != nil {
			return err
		}
		fmt.Println(entry)
	}
	return nil
}

// race runs the writers on a new document, and returns it with the entries that they reported.
func race(ctx context.Context, url string, docs documents) (doc *Document, reported []string, err error) {
	self, err := os.Executable()
	if err != nil {
		return nil, nil, err
	}
	doc = &Document{}
	if err := docs.Add(ctx, doc); err != nil {
		return nil, nil, err
	}
	var outputs [writers]strings.Builder
	var group errgroup.Group
	for i := range outputs {
		writer := exec.CommandContext(ctx, self)
		writer.Env = append(os.Environ(), urlVariable+"="+url, keyVariable+"="+doc.ID)
		writer.Stdout, writer.Stderr = &outputs[i], os.Stderr
		group.Go(writer.Run)
	}
	if err := group.Wait(); err != nil {
		return nil, nil, err
	}
	for i := range outputs {
		reported = append(reported, strings.Fields(outputs[i].String())...)
	}
	doc, err = docs.Get(ctx, doc.ID)
	return doc, reported, err
}

func withDocuments(ctx context.Context, url string, use func(context.Context, documents) error) (err error) {
	store, err := repokit.Open(ctx, url)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()
	docs, err := repokit.For[Document, string](ctx, store, repokit.WithCollection("demo_document"))
	if err != nil {
		return err
	}
	return use(ctx, docs)
}

func run(ctx context.Context, url string) (err error) {
	if os.Getenv(keyVariable) != "" {
		return withDocuments(ctx, os.Getenv(urlVariable), write)
	}
	if url == "" {
		dir, mkdirErr := os.MkdirTemp("", "repokit-history-")
		if mkdirErr != nil {
			return mkdirErr
		}
		defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
		url = "json://" + dir
	}
	return withDocuments(ctx, url, func(ctx context.Context, docs documents) error {
		doc, reported, err := race(ctx, url, docs)
		if err != nil {
			return err
		}
		fmt.Printf("%d of %d calls from %d processes returned nil\n", len(reported), writers*appends, writers)
		fmt.Printf("the history has %d entries, and the token went from 1 to %d\n", len(doc.History), doc.Version)
		slices.Sort(reported)
		slices.Sort(doc.History)
		if !slices.Equal(reported, doc.History) {
			return errors.New("the history is not what the writers reported")
		}
		return nil
	})
}

func main() {
	url := flag.String("store", "", "json://DIR, sqlite://FILE or postgres://… (default: a temporary JSON store)")
	flag.Parse()
	if err := run(context.Background(), *url); err != nil {
		log.Fatal(err)
	}
}

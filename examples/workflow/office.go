package main

import (
	"context"
	"errors"

	"github.com/repokit/repokit"
	"github.com/repokit/repokit/capabilities"
	"github.com/repokit/repokit/contracts"
	"github.com/repokit/repokit/strategy"
)

// Application is edited by its owner, and claimed by one clerk.
type Application struct {
	ID      int64  `json:"id"`
	Text    string `json:"text"`
	Clerk   string `json:"clerk"`
	Version int64  `json:"version" concurrency:"token"`
}

// Task is the follow-up to a claim.
type Task struct {
	ID          int64
	Application int64
	Clerk       string
}

const applicationCollection, taskCollection = "demo_application", "demo_task"

var errAlreadyClaimed = errors.New("already claimed")

type office struct {
	store        *repokit.Store
	applications contracts.Repository[Application, int64]
	tasks        contracts.Repository[Task, int64]
	notify       func(Task)
}

func openOffice(ctx context.Context, store *repokit.Store, notify func(Task)) (*office, error) {
	if err := store.Capabilities().Require(capabilities.AtomicBatch, capabilities.Locks); err != nil {
		return nil, err
	}
	applications, err := repokit.For[Application, int64](ctx, store, repokit.WithCollection(applicationCollection))
	if err != nil {
		return nil, err
	}
	tasks, err := repokit.For[Task, int64](ctx, store, repokit.WithCollection(taskCollection))
	if err != nil {
		return nil, err
	}
	return &office{store, applications, tasks, notify}, nil
}

// A transition waits its turn for the lock, and is not run a second time.
var claimFlow = strategy.Flow{
	strategy.Transition(),
	strategy.Write(applicationCollection, 1),
	strategy.Write(taskCollection, 1),
}

// claim stores the claim and its task together, and only then notifies the clerk.
func (o *office) claim(ctx context.Context, id int64, clerk string) (app *Application, err error) {
	err = o.store.TransactWith(ctx, contracts.TxOptions{Flow: claimFlow}, func(ctx context.Context) error {
		app, err = o.applications.Mutate(ctx, id, func(app *Application) error {
			if app.Clerk != "" {
				return errAlreadyClaimed
			}
			app.Clerk = clerk
			return nil
		})
		if err != nil {
			return err
		}
		task := Task{Application: id, Clerk: clerk}
		repokit.AfterCommit(ctx, func() { o.notify(task) })
		return o.tasks.Add(ctx, &task)
	})
	return app, err
}

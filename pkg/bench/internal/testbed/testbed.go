// Package testbed runs a real engine with synthetic objects, and verifies every byte that it
// reads. It owns the engine and the folder with its book and store.
package testbed

import (
	"context"
	"errors"
	"log/slog"
	"os"

	"mse/pkg/bench/internal/scratch"
	"mse/pkg/bench/internal/sizing"
	"mse/pkg/conf"
	"mse/pkg/engine"
	"mse/pkg/engine/estimate"
)

// Options describes a testbed.
type Options struct {
	sizing.Layout
	FixedMemory bool // Memory bounds the cached objects alone

	Folder string // the parent of a scratch folder
	Keep   string // a folder to use instead of a scratch folder; it is left in place
	Force  bool   // a cache that is already in Keep may be used

	Meta   []byte // the headers of every object
	Logger *slog.Logger
}

// Testbed is an open engine, and the files under it.
type Testbed struct {
	options Options
	env     conf.Env
	engine  *engine.Engine
	scratch string // the folder to remove at the end; "" for one that is kept
}

// BookFor sizes a book for a store full of synthetic objects of one size, or for the given number
// of objects if that is fewer.
func BookFor(store, objectSize int64, headerSize int, objects float64) int64 {
	each := estimate.CostOf(syntheticKeyLength, headerSize, objectSize)

	return sizing.OverheadOf(min(float64(store)/float64(each.StoreBytes), objects), each).BookSize()
}

// Open makes the files and starts the engine.
func Open(ctx context.Context, options Options) (_ *Testbed, err error) {
	if options.Logger == nil {
		options.Logger = slog.New(slog.DiscardHandler)
	}

	t := &Testbed{options: options}

	if options.Keep == "" {
		if t.scratch, err = scratch.Folder(options.Folder, options.Book+options.Store); err != nil {
			return nil, err
		}
	}

	if err = t.provide(ctx); err == nil {
		err = t.start()
	}

	if err != nil {
		return nil, errors.Join(err, t.Close())
	}

	return t, nil
}

func (t *Testbed) start() (err error) {
	t.engine, err = engine.Open(t.env, engine.Options{FixedMemory: t.options.FixedMemory, Logger: t.options.Logger})

	return err
}

func (t *Testbed) stop() error {
	running := t.engine
	if running == nil {
		return nil
	}

	t.engine = nil

	return running.Close()
}

// Restart closes and reopens the engine, which empties the memory cache.
func (t *Testbed) Restart() error {
	if err := t.stop(); err != nil {
		return err
	}

	return t.start()
}

// Sync waits until all that was admitted has been written.
func (t *Testbed) Sync() error {
	return t.engine.Sync()
}

// WriteAdmitted waits until the store has taken the objects that have had their second request.
func (t *Testbed) WriteAdmitted() {
	t.engine.WriteAdmitted()
}

// Close stops the engine, and removes the files unless they are to be kept.
func (t *Testbed) Close() error {
	err := t.stop()
	if t.scratch != "" {
		err = errors.Join(err, os.RemoveAll(t.scratch))
	}

	return err
}

// StoreSize returns the store's actual size, which for a kept cache may differ from the options.
func (t *Testbed) StoreSize() int64 {
	return t.env.Books[0].Stores[0].Size
}

// BookSize returns the book's actual size, which for a kept cache may differ from the options.
func (t *Testbed) BookSize() int64 {
	return t.env.Books[0].Size
}

// MemoryTarget returns the memory size given in the options.
func (t *Testbed) MemoryTarget() int64 {
	return t.options.Memory
}

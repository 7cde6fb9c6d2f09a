package testbed

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"mse/internal/workload"
	"mse/pkg/engine"
)

const (
	keyOrigin = "http://bench.test"

	// syntheticKeyLength is the typical length of a synthetic object's key.
	syntheticKeyLength = len(keyOrigin + "/bench/0123456789abcdef/4096")

	objectLifetime = 365 * 24 * time.Hour

	// AnySize accepts an object of whatever size it was stored with.
	AnySize = -1
)

// Location is where a read found its object.
type Location int

// The locations. The last constant is their number.
const (
	Nowhere Location = iota
	InMemory
	OnDisk
	Locations
)

// User reads and writes a testbed's objects, from one goroutine.
type User struct {
	bed    *Testbed
	key    []byte
	pieces [][]byte
}

// User returns a new user.
func (t *Testbed) User() *User {
	return &User{bed: t}
}

// SetKey sets the key for the reads and writes that follow.
func (u *User) SetKey(name workload.Object) {
	u.key = name.AppendPath(append(u.key[:0], keyOrigin...))
}

// Read looks the object up, and compares all of its body.
func (u *User) Read(ctx context.Context, want workload.Object) (Location, error) {
	object, err := u.bed.engine.Lookup(u.key, nil)
	if errors.Is(err, engine.ErrNotFound) {
		return Nowhere, nil
	}

	if err != nil {
		return Nowhere, err
	}
	defer object.Close()

	if want.Size == AnySize {
		want.Size = object.Size()
	}

	if err := u.verify(ctx, object, want); err != nil {
		return Nowhere, fmt.Errorf("reading %s: %w", u.key, err)
	}

	if object.FromDisk() {
		return OnDisk, nil
	}

	return InMemory, nil
}

func (u *User) verify(ctx context.Context, object *engine.Object, want workload.Object) (err error) {
	if object.Size() != want.Size {
		return fmt.Errorf("it has %d bytes, and was written with %d", object.Size(), want.Size)
	}

	for offset := int64(0); offset < want.Size; {
		u.pieces, err = object.Pieces(ctx, u.pieces[:0], offset, -1)
		if err == io.EOF {
			return fmt.Errorf("it ends after %d of its %d bytes", offset, want.Size)
		}

		if err != nil {
			return err
		}

		for _, piece := range u.pieces {
			if !want.Holds(piece, offset) {
				return fmt.Errorf("the %d bytes at offset %d are not those that were written", len(piece), offset)
			}

			offset += int64(len(piece))
		}
	}

	return nil
}

// Write offers the engine an object, and reports whether the engine admitted it.
func (u *User) Write(object workload.Object) (admitted bool, err error) {
	cache, now := u.bed.engine, time.Now()

	writer, err := cache.Create(cache.Ticket(), engine.Description{
		Key:      string(u.key),
		Status:   http.StatusOK,
		Meta:     u.bed.options.Meta,
		Lifetime: engine.Lifetime{Stored: now, Expires: now.Add(objectLifetime)},
	}, engine.Placement{}, object.Size)

	if err == nil {
		defer writer.Abort()

		if _, err = object.WriteTo(writer); err == nil {
			err = writer.Commit()
		}
	}

	switch {
	case err == nil:
		return true, nil
	case errors.Is(err, engine.ErrTooLarge), errors.Is(err, engine.ErrAbandoned), errors.Is(err, engine.ErrNotStored):
		return false, nil
	default:
		return false, fmt.Errorf("writing %s: %w", u.key, err)
	}
}

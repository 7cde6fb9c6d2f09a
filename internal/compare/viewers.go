//go:build linux

package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"

	"mse/internal/workload"
	"mse/pkg/conf"
)

const (
	films    = 20
	filmSize = 128 * conf.MiB

	// filmCacheMiB is all the room that a server has for films. For mse that includes its memory.
	filmCacheMiB  = films * filmSize / 4 / conf.MiB
	filmMemoryMiB = 64

	viewers        = 100
	seeksPerViewer = 10
	seekInterval   = 2 * time.Second
	watchedBytes   = 2 * conf.MiB // after each seek

	viewerTimeout = time.Minute
)

// audience is a crowd of viewers who seek at random. Every trial makes the same seeks.
type audience struct {
	// openEnded viewers ask for the rest of the film and hang up when they have enough, as browsers
	// and ffmpeg do. Other viewers ask for exactly what they watch, as DASH and HLS players do.
	openEnded bool
}

// seek counts the bytes that the origin sends while the audience watches, from an empty cache.
func (a audience) seek(t *trial) (figures, error) {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: viewers}, Timeout: viewerTimeout}
	defer client.CloseIdleConnections()

	ctx, fail := context.WithCancelCause(t.ctx)
	defer fail(nil)

	before := t.site.filmBytes.Load()
	checkSize := t.holdToSize()

	var watching sync.WaitGroup

	for viewer := range viewers {
		watching.Go(func() {
			if err := a.view(ctx, client, t.address(), viewer); err != nil {
				fail(err)
			}
		})
	}

	watching.Wait()

	// Fetches that outlive their viewers count too.
	err := cmp.Or(checkSize(), t.site.awaitIdle())

	return figures{OriginMiB: float64(t.site.filmBytes.Load()-before) / float64(conf.MiB)}, cmp.Or(context.Cause(ctx), err)
}

// view makes one viewer's seeks. Every film and every offset is equally likely.
func (a audience) view(ctx context.Context, client *http.Client, address string, viewer int) error {
	random := rand.New(rand.NewPCG(measuredSeed, uint64(viewer)))
	library := workload.Population{Seed: measuredSeed, Objects: films, Sizes: workload.Fixed(filmSize)}
	due := time.Now().Add(seekInterval * time.Duration(viewer) / viewers)

	for range seeksPerViewer {
		time.Sleep(time.Until(due))
		due = due.Add(seekInterval)

		film, offset := library.Object(random.Uint64N(films)), random.Int64N(filmSize-watchedBytes)
		if err := a.watch(ctx, client, address, film, offset); err != nil {
			return fmt.Errorf("film %x at %d: %w", film.ID, offset, err)
		}
	}

	return nil
}

// watch reads and verifies watchedBytes of a film.
func (a audience) watch(ctx context.Context, client *http.Client, address string, film workload.Object, offset int64) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+filmsPath+string(film.AppendPath(nil)), nil)
	if err != nil {
		return err
	}

	end := offset + watchedBytes

	if a.openEnded {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
	} else {
		request.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", offset, end-1))
	}

	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()

	if response.StatusCode != http.StatusPartialContent {
		return fmt.Errorf("the status is %s", response.Status)
	}

	for piece := make([]byte, watchedBytes/32); offset < end; offset += int64(len(piece)) {
		if _, err := io.ReadFull(response.Body, piece); err != nil {
			return err
		}

		if !film.Holds(piece, offset) {
			return errors.New("the body is wrong")
		}
	}

	return nil
}

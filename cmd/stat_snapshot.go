package cmd

import (
	"context"
	"errors"
	"time"

	"mse/pkg/admin"
	"mse/pkg/conf"
	"mse/pkg/engine/inspect"
)

// snapshot is the state of a cache at one moment.
type snapshot struct {
	inspect.State
	time time.Time
	live bool // from a running server
}

func takeSnapshot(ctx context.Context, inspector inspect.Inspector, settings conf.Serve, withMaps bool) (snapshot, error) {
	taken := snapshot{time: time.Now()}

	client, err := admin.ClientFor(settings)
	if err == nil {
		taken.State, err = askServer(ctx, client, withMaps)
		taken.live = err == nil
	}

	if errors.Is(err, admin.ErrNoAddress) || errors.Is(err, admin.ErrNotRunning) {
		taken.State, err = inspector.State(ctx, mapCells)
	}

	return taken, err
}

func askServer(ctx context.Context, client *admin.Client, withMaps bool) (state inspect.State, err error) {
	status, err := client.Status(ctx)
	if err != nil {
		return state, err
	}

	state.Devices = status.Devices

	if withMaps {
		state.Maps, err = client.Occupancy(ctx, mapCells)
	} else {
		state.Counters, err = client.Counters(ctx)
	}

	return state, err
}

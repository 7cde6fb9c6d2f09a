//go:build linux

package main

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	// settleTime lets a server finish storing what it has sent. mse promises one second.
	settleTime = time.Second

	leastPersisted = 0.99
)

// misses requests new objects. The time that a server spends on storing them afterwards counts too.
func misses(t *trial) (figures, error) {
	askedBefore := t.site.objectRequests()

	if err := t.useUpMemory(); err != nil {
		return figures{}, err
	}

	measured, err := t.observeRequests(inOrder(t.population(measuredSeed, t.distinctObjects())), settleTime)
	if err != nil {
		return measured, err
	}

	if measured.originRequests != measured.requests {
		return measured, fmt.Errorf("%d misses made %d requests to the origin", measured.requests, measured.originRequests)
	}

	if t.product.name != ours {
		return measured, nil
	}

	return measured, t.checkPersisted(t.site.objectRequests() - askedBefore)
}

// checkPersisted kills mse, and counts the objects that its books have.
func (t *trial) checkPersisted(fetched int64) error {
	t.stop(syscall.SIGKILL)

	var persisted int64

	for book := range t.setup.Books {
		count, err := t.readCounter(fmt.Sprintf("MSE4_STORE.book%d.store%[1]d.g_objects", book))
		if err != nil {
			return fmt.Errorf("mse stat: %w", err)
		}

		persisted += count
	}

	if float64(persisted) < leastPersisted*float64(fetched) {
		return fmt.Errorf("only %d of %d misses were persisted", persisted, fetched)
	}

	return nil
}

func (t *trial) readCounter(name string) (int64, error) {
	configuration := filepath.Join(t.setup.Folder, "mse.toml")

	output, err := exec.Command(t.product.program, "stat", "-q", "-c", configuration, "--value", "-f", name).Output()
	if err != nil {
		return 0, err
	}

	return strconv.ParseInt(strings.TrimSpace(string(output)), 10, 64)
}

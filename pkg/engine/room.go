package engine

import (
	"fmt"

	"mse/pkg/conf"
	"mse/pkg/engine/internal/offheap"
)

// heapAddresses is left for the Go heap, which maps 64 MiB at a time and ends the
// process if it cannot.
const heapAddresses = 128 << 20

// checkAddresses fails if the system would not let the process grow to a target, from
// the bytes that it uses already.
func checkAddresses(target, used int64) error {
	if err := offheap.CheckRoom(int(max(target-used, 0) + heapAddresses)); err != nil {
		return fmt.Errorf("the system does not allow a memory_target of %s; lower it, or raise the limit: %w", conf.FormatSize(target), err)
	}

	return nil
}

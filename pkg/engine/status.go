package engine

import (
	"mse/pkg/aio"
	"mse/pkg/conf"
)

// DeviceStatus is the state of one book or store.
type DeviceStatus struct {
	ID      string `json:"id"`
	Kind    string `json:"kind"` // "book" or "store"
	Path    string `json:"path"`
	Online  bool   `json:"online"`
	Stalled bool   `json:"stalled,omitempty"` // online, but bypassed until its drive answers
	Reason  string `json:"reason,omitempty"`  // why it is offline
	AIO     string `json:"aio,omitempty"`     // the engine in use
}

// Devices lists each book, followed by its stores.
func (e *Engine) Devices() []DeviceStatus {
	var devices []DeviceStatus

	for _, device := range e.books.all() {
		devices = append(devices, device.status())

		for _, store := range device.stores {
			devices = append(devices, store.status())
		}
	}

	return devices
}

func (b *bookDevice) status() DeviceStatus {
	status := DeviceStatus{ID: b.config.ID, Kind: "book", Path: b.config.Filename, Reason: b.reason.get().Error()}
	if current := b.current.Load(); current != nil {
		status.setOnline(current.Info(), current.Stalled().Raised())
	}

	return status
}

func (s *storeDevice) status() DeviceStatus {
	status := DeviceStatus{ID: s.name(), Kind: "store", Path: s.config.Filename, Reason: s.reason.get().Error()}
	if current := s.current.Load(); current != nil {
		status.setOnline(current.Info(), current.Stalled().Raised())
	}

	return status
}

func (s *DeviceStatus) setOnline(info aio.Info, stalled bool) {
	s.Online, s.Stalled, s.Reason, s.AIO = true, stalled, "", string(info.Engine)
}

// statusOf returns the status of the book or store with that ID.
func (s *supervisor) statusOf(id string) (DeviceStatus, error) {
	address, err := s.books.find(id)

	switch {
	case err != nil:
		return DeviceStatus{}, err
	case address.Store == conf.WholeBook:
		return s.books.all()[address.Book].status(), nil
	default:
		return s.books.all()[address.Book].stores[address.Store].status(), nil
	}
}

// Fingerprint returns the XOR of the books' UIDs. One that is offline still counts.
func (e *Engine) Fingerprint() uint64 {
	var fingerprint uint64
	for _, device := range e.books.all() {
		fingerprint ^= device.uid.Load()
	}

	return fingerprint
}

// StoreMap is how full each equal part of a store is, from 0 to 1.
type StoreMap struct {
	Store string    `json:"store"`
	Size  int64     `json:"size"`
	Fill  []float64 `json:"fill"`
}

// Occupancy maps each store that is in service, in that many cells.
func (e *Engine) Occupancy(cells int) []StoreMap {
	var maps []StoreMap

	for _, store := range e.books.stores() {
		if service := store.current.Load(); service != nil {
			maps = append(maps, StoreMap{Store: store.name(), Size: service.Size, Fill: service.book.Occupancy(service.Index, cells)})
		}
	}

	return maps
}

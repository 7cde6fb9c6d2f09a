package engine

// DeviceStatus is the state of one book or store.
type DeviceStatus struct {
	ID     string `json:"id"`
	Kind   string `json:"kind"` // "book" or "store"
	Path   string `json:"path"`
	Online bool   `json:"online"`
	Reason string `json:"reason,omitempty"` // why it is offline
	AIO    string `json:"aio,omitempty"`    // the engine in use
}

// Devices lists each book, followed by its stores.
func (e *Engine) Devices() []DeviceStatus {
	var devices []DeviceStatus

	for _, device := range e.books {
		status := DeviceStatus{ID: device.config.ID, Kind: "book", Path: device.config.Filename, Reason: device.reason.get().Error()}
		if current := device.current.Load(); current != nil {
			status.Online, status.Reason, status.AIO = true, "", string(current.Info().Engine)
		}

		devices = append(devices, status)

		for _, store := range device.stores {
			status := DeviceStatus{ID: store.name(), Kind: "store", Path: store.config.Filename, Reason: store.reason.get().Error()}
			if current := store.current.Load(); current != nil {
				status.Online, status.Reason, status.AIO = true, "", string(current.Info().Engine)
			}

			devices = append(devices, status)
		}
	}

	return devices
}

// Fingerprint returns the XOR of the books' UIDs. One that is offline still counts.
func (e *Engine) Fingerprint() uint64 {
	var fingerprint uint64
	for _, device := range e.books {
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

	for _, store := range allStores(e.books) {
		if service := store.current.Load(); service != nil {
			maps = append(maps, StoreMap{Store: store.name(), Size: service.Size, Fill: service.book.Occupancy(service.Index, cells)})
		}
	}

	return maps
}

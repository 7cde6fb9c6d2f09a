package engine

import "mse/pkg/engine/internal/book"

// watchBook takes a book out of service when it fails.
func (e *Engine) watchBook(device *bookDevice, watched *book.Book) {
	<-watched.Down()

	e.operating.Lock()
	defer e.operating.Unlock()

	if device.current.Load() == watched {
		_ = device.stop(watched.Err()) // it has failed already
		e.keepOffline(device.config.ID, "", watched.Err())
	}
}

func (e *Engine) watchStore(watched *storeService) {
	<-watched.Down()

	e.operating.Lock()
	defer e.operating.Unlock()

	if device := watched.device; device.current.Load() == watched {
		_ = device.stop(watched.Err()) // it has failed already
		e.keepOffline(device.book.config.ID, device.config.ID, watched.Err())
	}
}

func (e *Engine) keepOffline(bookID, storeID string, failure error) {
	e.logger.Error("a device failed and is offline; the rest keeps serving", "book", bookID, "store", storeID, "error", failure)

	if err := e.statelog.SetOffline(bookID, storeID, failure.Error()); err != nil {
		e.logger.Error("the next start will try the failed device again", "error", err)
	}
}

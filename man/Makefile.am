dist_man1_MANS = wgctl.1
dist_man7_MANS = waitgroup.7 waitgroup-guide.7 waitgroup-upgrade.7
dist_man3_MANS = \
	waitgroup.hpp.3 \
	wg_add.3 \
	wg_arrive.3 \
	wg_attach.3 \
	wg_cancel.3 \
	wg_cell_add.3 \
	wg_cond_wait.3 \
	wg_export.3 \
	wg_fail.3 \
	wg_fork.3 \
	wg_join.3 \
	wg_locks_open.3 \
	wg_mutex_abandon.3 \
	wg_mutex_lend.3 \
	wg_mutex_open.3 \
	wg_open.3 \
	wg_sem_acquire_many.3 \
	wg_sem_open.3 \
	wg_stat.3 \
	wg_strerror.3 \
	wg_unlink.3 \
	wg_wait.3 \
	wg_waitset_lock.3 \
	wg_waitset_new.3

# Prints "page alias" for each further function in a page's NAME section.
list_aliases = (cd $(srcdir) && $(AWK) -F '[, ]+' '/^\.SH|^\\-/ { names = $$2 == "NAME"; next } \
	names { for (i = 1; i <= NF; i++) if ($$i && $$i ".3" != FILENAME) print FILENAME, $$i ".3" }' \
	$(dist_man3_MANS))

install-data-hook:
	$(list_aliases) | while read -r page alias; do \
		ln -sf "$$page" "$(DESTDIR)$(man3dir)/$$alias" || exit; \
	done

uninstall-hook:
	$(list_aliases) | while read -r page alias; do \
		rm -f "$(DESTDIR)$(man3dir)/$$alias" || exit; \
	done

// Sets TestBed up, as an Angular workspace's test entry does, and loads the specs.
import '@angular/compiler';
import { NgModule, provideZoneChangeDetection, provideZonelessChangeDetection } from '@angular/core';
import { TestBed } from '@angular/core/testing';
import { BrowserTestingModule, platformBrowserTesting } from '@angular/platform-browser/testing';
import './samples/users.spec';
import './claims.spec';

declare const ZONE: boolean;

@NgModule({ providers: [ZONE ? provideZoneChangeDetection() : provideZonelessChangeDetection()] })
class ChangeDetection {}

TestBed.initTestEnvironment([BrowserTestingModule, ChangeDetection], platformBrowserTesting());
export const reset = () => void TestBed.resetTestingModule();
